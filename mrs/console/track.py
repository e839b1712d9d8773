"""The recent track, in metres north and east of where the watching began."""

import math
from collections import deque
from typing import NamedTuple

from mrs.nav.math.earth import tangent_ned_m
from mrs_messages import GnssFix, Message, PositionReport

MAX_POINTS = 6000
_LEAST_STEP_M = 0.05
_LEAST_STEP_S = 0.2


class Point(NamedTuple):
    number: int
    north_m: float
    east_m: float
    kind: str
    """The filter's mode, or `fix` for a GNSS fix."""


class RecentTrack:
    def __init__(self) -> None:
        self.points: deque[Point] = deque(maxlen=MAX_POINTS)
        self._origin: tuple[float, float, float] | None = None
        self._last: dict[bool, tuple[float, Point]] = {}
        self._count = 0

    def place(self, lat_deg: float | None, lon_deg: float | None) -> tuple[float, float] | None:
        """North and east, if this is a position at all."""
        if lat_deg is None or lon_deg is None or not math.isfinite(lat_deg + lon_deg):
            return None
        self._origin = self._origin or (lat_deg, lon_deg, 0.0)
        north_m, east_m, _ = tangent_ned_m(self._origin, (lat_deg, lon_deg, 0.0))
        return round(float(north_m), 3), round(float(east_m), 3)

    def add(self, message: Message) -> None:
        """Keep a report or a fix, unless it is too close to the last one in time or in space."""
        if not isinstance(message, PositionReport | GnssFix):
            return
        kind = message.mode if isinstance(message, PositionReport) else "fix"
        last_s, last = self._last.get(kind == "fix", (math.inf, None))
        if abs(message.time_s - last_s) < _LEAST_STEP_S:
            return
        if not (place := self.place(message.lat_deg, message.lon_deg)):
            return
        if last is None or math.dist(place, (last.north_m, last.east_m)) >= _LEAST_STEP_M:
            self._count += 1
            last = Point(self._count, *place, kind)
            self.points.append(last)
        self._last[kind == "fix"] = message.time_s, last

    def since(self, number: int) -> list[Point]:
        """The points after that one. Another thread may be adding some."""
        return [point for point in self.points.copy() if point.number > number]
