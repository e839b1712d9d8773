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
    """Of the road, in the direction that the vehicle faces."""
    sigma_across_m: float | None = None
    """Set only when a filter should use this match as an aid: how far from that line the vehicle may be."""
