"""The recent track, for the live page's map."""

import math
from collections import deque
from typing import NamedTuple

from mrs.console.watch import STALE_S
from mrs.nav.math.earth import tangent_ned_m
from mrs_messages import GnssFix, Message, PositionReport, topics

MAX_POINTS = 6000
_LEAST_STEP_M = 0.05
_LEAST_STEP_S = 0.2
_SILENT_STEPS = 3  # of a source that is too slow ever to be fresh
_ELSEWHERE_M = 1000.0


class Point(NamedTuple):
    number: int
    north_m: float
    east_m: float
    kind: str
    """The filter's mode, or `fix` for a GNSS fix."""
    jump: bool = False
    """Whether the way to it from the point before is not known, so that no line may join them."""


class _Source:
    """What was last heard of the reports, or of the fixes."""

    def __init__(self) -> None:
        self.point: Point | None = None
        self.time_s = self.heard_s = -math.inf
        self.step_s, self.resets, self.jumped = 0.0, 0, False

    def is_silent(self, now_s: float) -> bool:
        return now_s - self.heard_s > max(STALE_S[topics.POSITION], _SILENT_STEPS * self.step_s)

    def hear(self, now_s: float, resets: int) -> None:
        self.jumped |= self.is_silent(now_s) or resets != self.resets
        self.step_s = now_s - self.heard_s if self.point else 0.0
        self.heard_s, self.resets = now_s, resets


class RecentTrack:
    """In metres north and east of where it began. Another drive, or the same again, starts it anew."""

    def __init__(self) -> None:
        self.points: deque[Point] = deque(maxlen=MAX_POINTS)
        self.starts = self._count = 0
        self._start()

    def _start(self) -> None:
        self.points.clear()
        self._origin: tuple[float, float, float] | None = None
        self._reports, self._fixes = _Source(), _Source()
        self.starts += 1

    def place(self, lat_deg: float | None, lon_deg: float | None) -> tuple[float, float] | None:
        """North and east, if this is a position at all and the track has begun."""
        origin = self._origin
        if origin is None or lat_deg is None or lon_deg is None or not math.isfinite(lat_deg + lon_deg):
            return None
        north_m, east_m, _ = tangent_ned_m(origin, (lat_deg, lon_deg, 0.0))
        return round(float(north_m), 3), round(float(east_m), 3)

    def add(self, message: Message, now_s: float) -> None:
        """Keep a report or a fix, unless it is too close to the last one in time or in space."""
        if not isinstance(message, PositionReport | GnssFix):
            return
        lat_deg, lon_deg = message.lat_deg, message.lon_deg
        if lat_deg is None or lon_deg is None or not 0 < abs(lat_deg) + abs(lon_deg) < math.inf:
            return  # zeros stand for no fix
        if self._is_another_drive(message, now_s):
            self._start()
        self._origin = self._origin or (lat_deg, lon_deg, 0.0)
        if isinstance(message, PositionReport):
            source, kind, resets = self._reports, str(message.mode), message.reset_count
        else:
            source, kind, resets = self._fixes, "fix", 0
        source.hear(now_s, resets)
        if abs(message.time_s - source.time_s) < _LEAST_STEP_S or not (place := self.place(lat_deg, lon_deg)):
            return
        source.time_s, last = message.time_s, source.point
        if last is None or math.dist(place, (last.north_m, last.east_m)) >= _LEAST_STEP_M:
            self._count += 1
            source.point, source.jumped = Point(self._count, *place, kind, source.jumped), False
            self.points.append(source.point)

    def _is_another_drive(self, message: PositionReport | GnssFix, now_s: float) -> bool:
        """Reports never go back in time within a run; a lone fix may."""
        is_report = isinstance(message, PositionReport)
        went_back = message.time_s < (self._reports if is_report else self._fixes).time_s
        if not (self.points and self._reports.is_silent(now_s) and self._fixes.is_silent(now_s)):
            return went_back and is_report
        last, place = self.points[-1], self.place(message.lat_deg, message.lon_deg)
        return went_back or place is None or math.dist(place, (last.north_m, last.east_m)) > _ELSEWHERE_M

    def since(self, number: int) -> list[Point]:
        """The points after that one. Another thread may be adding some."""
        return [point for point in self.points.copy() if point.number > number]
