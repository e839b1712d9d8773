"""The names that people give to columns, and which of ours each one means."""

import functools
import re
from dataclasses import dataclass

from mrs.logs.units import SCALES, squashed
from mrs_messages import PositionReport, topics

TEXT_COLUMNS = ("mode", "fix_kind", "road_name", "road_id")
TIME_COLUMNS = ("time_s", "gpst_s", "tow_s")
UNSURE_QUANTITIES = ("time", "gyro", "accel", "mag")
"""These have no customary unit. Nor has `speed_m_s`; for the rest, ours is assumed."""

_SUFFIXES = {
    "_rad_s": "gyro",
    "_m_s2": "accel",
    "_m_s": "speed",
    "_ut": "mag",
    "_deg": "angle",
    "_m": "length",
    "_c": "temperature",
    "_s": "time",
}
_PREFIXES = re.compile(r"^(field|imu\d?|gps\d?|gnss|ins|sensor|position|location)+")


def _axes(name: str, stems: str) -> dict[str, str]:
    return {name.format(a): " ".join(f"{s}{a} {a}{s}" for s in stems.split()) for a in "xyz"}


def _directions(name: str, stems: str, **directions: str) -> dict[str, str]:
    return {
        name.format(axis): " ".join(f"{s}{w} {w}{s}" for s in stems.split() for w in (axis, *words.split()))
        for axis, words in {"n": "north", "e": "east", "d": "down", "u": "up", **directions}.items()
    }


# Where a file has two names for one column, the earlier one here is taken.
_ALIASES = {
    "time_s": "headerstamp headerstampsec headerstampsecs timestamp timestampsample stamp unixtime"
    " unixtimestamp unix utc utctime timeutc timestamputc datetimeutc datetime isotime epoch epochtime t ts"
    " elapsed elapsedtime secondselapsed uptime counter tick ticks",
    "fraction_s": "headerstampnanosec headerstampnsecs",
    "gpst_s": "gpstime timegps timegpst gpsseconds gpstimestamp",
    "date": "utcdate dateutc",
    "week": "gpsweek weeknumber wn gpswk",
    "tow_s": "sow itow timeofweek secondsofweek secondofweek weekseconds gpstow gpssow",
    **_axes(
        "gyro_{}_rad_s",
        "gyro gyr gyroscope angularvelocity angularrate angvel angrate rotationrate omega w g gyrorad",
    ),
    **_axes(
        "accel_{}_m_s2", "accel acc accl acceleration accelerometer linearacceleration specificforce a f"
    ),
    **_axes("mag_{}_ut", "mag magnetometer magneticfield magn m"),
    **_axes("delta_angle_{}_deg", "deltaangle deltatheta dtheta deltaang"),
    **_axes("delta_vel_{}_m_s", "deltavelocity deltavel deltav dvel dv"),
    "temperature_c": "temp",
    "lat_deg": "latitude",
    "lon_deg": "longitude long lng",
    "height_m": "ellipsoidheight ellipsoidalheight heightellipsoid hae altellipsoid altitude alt hgt h",
    "msl_height_m": "hmsl heightmsl altitudemsl altmsl mslaltitude orthometricheight elevation ele",
    "geoid_separation_m": "geoidsep geoidheight undulation",
    **_directions("vel_{}_m_s", "vel velocity v"),
    **_directions("sigma_{}_m", "sigma sd std", n="north lat", e="east lon", d="down height alt h"),
    **_directions("sigma_vel_{}_m_s", "sigmavel sdv stdv"),
    "accuracy_m": "hacc horizontalaccuracy eph",
    "vertical_accuracy_m": "vacc epv",
    "sigma_vel_m_s": "sacc speedaccuracy",
    "speed_m_s": "groundspeed gspeed sog velocity",
    "wheel_speed_m_s": "odometerspeed odospeed vehiclespeed",
    "course_deg": "cog courseoverground track bearing headmot",
    "steering_wheel_deg": "steeringwheelangle steering",
    "satellites": "sats numsats numsv nsat nsats numsatellites",
}
_USUAL_UNITS = {"angularvelocity": "rads", "gyrorad": "rads", "itow": "ms", "headerstampn": "ns"}


@dataclass(frozen=True)
class Column:
    """A file's column as one of ours. `scale` takes its numbers to our unit; None where that is not known."""

    label: str
    name: str
    quantity: str
    scale: float | None
    rank: int = 0


def without_unit(name: str) -> str:
    """What a column is called while its unit is not known: `gyro_x` for `gyro_x_rad_s`."""
    return next((name.removesuffix(suffix) for suffix in _SUFFIXES if name.endswith(suffix)), name)


@functools.cache
def _stems() -> dict[str, tuple[str, int]]:
    models = (PositionReport, *(topic.type for topic in topics.MEASUREMENTS))
    names = (
        dict.fromkeys([*(n for model in models for n in model.model_fields), *TEXT_COLUMNS], "") | _ALIASES
    )
    stems = {squashed(without_unit(name)): (name, 1) for name in names}
    for name, aliases in names.items():
        for rank, alias in enumerate(aliases.split(), 2):
            stems.setdefault(alias, (name, 0 if alias.startswith("headerstamp") else rank))
    return stems


@functools.lru_cache(maxsize=4096)
def recognise(label: str) -> Column | None:
    """Which of our columns a header cell names, if any."""
    if len(label) > 80:
        return None
    key = squashed(label)
    key = f"time{key}" if len(key) > 2 and key in SCALES["time"] else key  # "seconds", "millis"
    before, *bracketed = re.split(r"[(\[{]", label, maxsplit=1)
    for text in (key, _PREFIXES.sub("", key)):
        for cut in range(len(text), 0, -1):
            if column := _column(label, text[:cut], text[cut:]):
                return column
    if bracketed and (column := _column(label, _PREFIXES.sub("", squashed(before)), "")):
        scale = None if column.quantity != "number" else 1.0  # the unit in brackets is not one that we know
        return Column(label, column.name, column.quantity, scale, column.rank + 1000)
    return None


def _column(label: str, stem: str, unit: str) -> Column | None:
    if stem not in _stems():
        return None
    name, rank = _stems()[stem]
    quantity = next((quantity for suffix, quantity in _SUFFIXES.items() if name.endswith(suffix)), "number")
    unit = unit or next((usual for start, usual in _USUAL_UNITS.items() if stem.startswith(start)), "")
    if unit:
        scale = SCALES[quantity].get(unit)
        return None if scale is None else Column(label, name, quantity, scale, rank)
    unsure = quantity in UNSURE_QUANTITIES or name.endswith("speed_m_s") or name.startswith("delta_")
    return Column(label, name, quantity, None if unsure else 1.0, rank)
