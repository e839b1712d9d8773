"""Where the vehicle is on a street map."""

from mrs_messages.base import Stamped


class RoadMatch(Stamped):
    """The road being driven, and the nearest point of it. Off the map, all but `on_map` is null."""

    on_map: bool
    road_id: int | None = None
    road_name: str | None = None
    confidence: float | None = None
    lat_deg: float | None = None
    lon_deg: float | None = None
    bearing_deg: float | None = None
    sigma_across_m: float | None = None
