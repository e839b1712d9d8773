"""The mark on a setting that `mrs tune` may change."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tunable:
    """The positive range to search, as in `Annotated[float, Tunable(0.1, 10)]`. It does not limit users."""

    low: float
    high: float
