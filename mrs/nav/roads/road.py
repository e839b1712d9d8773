"""A road, as a map gives it."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Road:
    """A centre line. Roads connect where they share a node; a one-way road runs in the order of its nodes."""

    id: int
    name: str | None
    nodes: tuple[int, ...]
    lat_deg: tuple[float, ...]
    lon_deg: tuple[float, ...]
    one_way: bool = False
    width_m: float = 6.0
