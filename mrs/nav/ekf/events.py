"""Measurements as rows of numbers, which kernels can read, and the log that keeps them in time order."""

import math
from operator import itemgetter
from typing import Any

import numpy as np

from mrs.nav.ekf.state import EVENT_SIZE
from mrs.nav.math.kalman import Array
from mrs_messages import GnssFix, ImuSample, MagSample, OdometerSample, RoadMatch, fields

KIND, TIME, DATA = 0, 1, 2
"""The cells of every event. Its data are the fields that `LAYOUTS` names."""
IMU, FIX, ODOMETER, FIELD, ROAD = range(5)
"""The kinds, of which there may be `MAX_KINDS`."""
POINT, POINT_SIGMA, VELOCITY, VELOCITY_SIGMA = 2, 5, 8, 11
HEADING, HEADING_SIGMA, SEPARATION = 12, 13, 14
"""The cells of a fix."""
BEARING, ACROSS_SIGMA = 4, 5
"""The cells of a road match, after its point."""

_FIX_FIELDS = (
    *(*fields.POSITION, *fields.POSITION_SIGMAS, *fields.VELOCITY, "sigma_vel_m_s"),
    *("heading_deg", "sigma_heading_deg", "geoid_separation_m"),
)
LAYOUTS: dict[type, tuple[int, tuple[str, ...]]] = {
    ImuSample: (IMU, (*fields.GYRO, *fields.ACCEL)),
    GnssFix: (FIX, _FIX_FIELDS),
    OdometerSample: (ODOMETER, ("speed_m_s",)),
    MagSample: (FIELD, fields.MAG),
    RoadMatch: (ROAD, ("lat_deg", "lon_deg", "bearing_deg", "sigma_across_m")),
}
_READERS = {type_: (kind, itemgetter("time_s", *names)) for type_, (kind, names) in LAYOUTS.items()}


def event(message: Any) -> list[float]:
    """A message as the start of a row. Null becomes NaN."""
    kind, values = _READERS[type(message)]
    row = [kind, *values(message.__dict__)]
    return [math.nan if cell is None else cell for cell in row] if None in row else row


class EventLog:
    """Recent events by time. Of those with one time, the IMU's comes last."""

    def __init__(self) -> None:
        self.rows: Array = np.zeros((1024, EVENT_SIZE))
        self.count = 0

    def after(self, time_s: float) -> int:
        """The index of the first event later than this."""
        return int(self.rows[: self.count, TIME].searchsorted(time_s, "right"))

    def between(self, start_s: float, end_s: float, kind: int) -> Array:
        """The events of one kind after `start_s`, up to and with `end_s`."""
        rows = self.rows[self.after(start_s) : self.after(end_s)]
        return rows[rows[:, KIND] == kind]

    def extend(self, count: int, needed_from_s: float) -> Array:
        """New rows at the end, to be filled. To make room, events before `needed_from_s` may go."""
        if self.count + count > len(self.rows):
            self._make_room(count, needed_from_s)
        self.count += count
        return self.rows[self.count - count : self.count]

    def append(self, row: list[float], needed_from_s: float) -> None:
        """Add an event that is the newest."""
        if self.count == len(self.rows):
            self._make_room(1, needed_from_s)
        self.rows[self.count, : len(row)] = row
        self.count += 1

    def insert(self, row: list[float], needed_from_s: float) -> None:
        """Put a late event in its place."""
        self.append([row[KIND], math.inf], needed_from_s)
        at = self.after(math.nextafter(row[TIME], -math.inf))
        self.rows[at + 1 : self.count] = self.rows[at : self.count - 1]
        self.rows[at, : len(row)] = row

    def _make_room(self, count: int, needed_from_s: float) -> None:
        kept = self.rows[self.after(needed_from_s) : self.count]
        if 2 * len(kept) + count > len(self.rows):
            self.rows = np.zeros((2 * len(kept) + count + count // 4, EVENT_SIZE))
        self.rows[: len(kept)] = kept
        self.count = len(kept)
