"""GPS time and UTC, and completing what a receiver leaves out: the day, the week, and the 1024-week era.

UTC is in Unix seconds, which do not count leap seconds.
"""

import datetime
import math
from bisect import bisect_right
from calendar import timegm
from collections.abc import Callable

from mrs.units import DAY_S

WEEK_S = 7 * DAY_S
ROLLOVER_S = 1024 * WEEK_S
GPS_EPOCH_S = timegm((1980, 1, 6, 0, 0, 0))

# The months that began just after a leap second (IERS Bulletin C).
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_UTC_S = [timegm((year, month, 1, 0, 0, 0)) for year, month in _LEAP_MONTHS]
_LEAPS_GPS_S = [utc_s + count for count, utc_s in enumerate(_LEAPS_UTC_S, start=1)]


def leap_seconds(utc_s: float) -> int:
    """How far GPS time was ahead of UTC at that moment."""
    return bisect_right(_LEAPS_UTC_S, utc_s)


def utc_from_gps(week: int, seconds: float) -> float:
    """UTC of a full GPS week number and seconds of that week."""
    gps_s = GPS_EPOCH_S + week * WEEK_S + seconds
    return gps_s - bisect_right(_LEAPS_GPS_S, gps_s)


def gps_from_utc(utc_s: float) -> tuple[int, float]:
    """The full GPS week number and seconds of that week."""
    week, seconds = divmod(utc_s - GPS_EPOCH_S + leap_seconds(utc_s), WEEK_S)
    return int(week), seconds


def is_utc(time_s: float) -> bool:
    """Whether a decoder's time is UTC, and not seconds on a device's own clock or of an unknown day."""
    return time_s >= GPS_EPOCH_S


def wrapped(value: float, period: float) -> float:
    """The value, moved by whole periods to within half a period of zero."""
    return value - period * round(value / period)


def day_seconds(hour: int, minute: int, second: float) -> float:
    """Seconds since midnight. A leap second is 86400, the same in Unix time as the second after it."""
    if not (0 <= hour < 24 and 0 <= minute < 60 and -1 <= second < 61):
        raise ValueError("no such time")
    return hour * 3600 + minute * 60 + second


def midnight_s(year: int, month: int, day: int) -> int:
    """UTC at the start of a day."""
    return timegm(datetime.date(year, month, day).timetuple())


class Calendar:
    """One receiver's idea of the date.

    A date is moved by multiples of 1024 weeks only against a reference: to the nearest to `reference_date`,
    or, live, when that puts it within two days of the computer's date.
    """

    def __init__(
        self, now: Callable[[], float] | None = None, reference_date: datetime.date | None = None
    ) -> None:
        self._now = now
        self._reference_s = timegm(reference_date.timetuple()) if reference_date else None
        self._last_s: float | None = None
        self._era: tuple[float, int] | None = None  # the last date as sent, and the eras added to it
        self._gps_s = -math.inf

    @property
    def dated(self) -> bool:
        return self._last_s is not None and is_utc(self._last_s)

    def in_era(self, sent_s: float) -> float:
        """UTC from a full date that may be whole eras out."""
        return sent_s + self._eras(sent_s) * ROLLOVER_S

    def from_gps(self, week: int, seconds: float) -> float:
        """UTC from GPS time, whose week may have wrapped, or may lag behind seconds that have."""
        if not (0 <= week < 10_000 and -1 <= seconds < WEEK_S + 1):
            raise ValueError("no such GPS time")
        gps_s = week * WEEK_S + seconds
        if abs(gps_s + WEEK_S - self._gps_s) < 60:
            week += 1
        elif abs(gps_s + ROLLOVER_S - self._gps_s) < DAY_S:
            week += 1024
        self._gps_s = week * WEEK_S + seconds
        return utc_from_gps(week + 1024 * self._eras(utc_from_gps(week, seconds)), seconds)

    def set(self, utc_s: float) -> None:
        """Take the full time of a valid fix."""
        self._last_s = utc_s

    def complete(self, day_s: float) -> float:
        """The time of a fix that has only a time of day. With no date, it counts from the first midnight."""
        if self._last_s is not None:
            near_s = self._last_s + DAY_S / 4  # receivers step back by seconds, but pause for hours
        elif self._now:
            near_s = self._now()
        else:
            near_s = (self._reference_s or 0) + day_s
        self._last_s = day_s + DAY_S * max(round((near_s - day_s) / DAY_S), 0)
        return self._last_s

    def _eras(self, sent_s: float) -> int:
        if self._reference_s is not None:
            return round((self._reference_s - sent_s) / ROLLOVER_S)
        if self._now is None:
            return 0
        # Decided once for each run of dates, so that a step of the computer's clock changes nothing.
        if self._era and abs(wrapped(sent_s - self._era[0], ROLLOVER_S)) < DAY_S:
            eras = self._era[1] - round((sent_s - self._era[0]) / ROLLOVER_S)
        else:
            behind_s = self._now() - sent_s
            eras = round(behind_s / ROLLOVER_S) if abs(wrapped(behind_s, ROLLOVER_S)) < 2 * DAY_S else 0
            eras = max(eras, 0)
        self._era = (sent_s, eras)
        return eras
