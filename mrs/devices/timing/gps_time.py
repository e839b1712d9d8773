"""GPS time and UTC. UTC is in Unix seconds, which do not count leap seconds."""

from bisect import bisect_right
from calendar import timegm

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
