"""Other programs' text tables, as the column names that each stands for: RTKLIB and KF-GINS."""

import itertools
import re
import statistics

from mrs.devices.timing.gps_time import WEEK_S
from mrs.errors import InputError
from mrs.logs.tables.cells import is_time
from mrs.logs.tables.layout import SPACES, TableLayout
from mrs_messages.fields import ATTITUDE, POSITION, POSITION_SIGMAS, VELOCITY

RTKLIB_FIX_KINDS = (
    "",
    "rtk_fixed",
    "rtk_float",
    "differential",
    "differential",
    "single",
    "",
    "dead_reckoning",
)
"""By the column Q. 0 is no solution, and 6 is precise point positioning."""

_RTKLIB_HEADER = re.compile(r"%\s*(GPST|UTC|JST)\W+((?:latitude|x-ecef|e-baseline)\(.*)")
_RTKLIB_DEFAULT = "latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne sdeu sdun age ratio"
_RTKLIB_NAMES = {
    "latitude(d'\")": ["lat_deg", "lat_minutes", "lat_seconds"],
    "longitude(d'\")": ["lon_deg", "lon_minutes", "lon_seconds"],
    "Q": ["rtklib_quality"],
    "ns": ["satellites"],
}

_KF_GINS_IMU = ["tow_s", *(f"dtheta_{a}_rad" for a in "xyz"), *(f"dvel_{a}_m_s" for a in "xyz")]
_KF_GINS_GNSS = {
    7: ["tow_s", *POSITION, *POSITION_SIGMAS],
    13: ["tow_s", *POSITION, *VELOCITY, *POSITION_SIGMAS, *(f"sigma_vel_{axis}_m_s" for axis in "ned")],
}
_KF_GINS_SOLUTION = ["week", "tow_s", *POSITION, *VELOCITY, *ATTITUDE]


def rtklib_labels(layout: TableLayout) -> list[str] | None:
    """The columns of an RTKLIB solution, if this is one."""
    header = next(filter(None, map(_RTKLIB_HEADER.search, layout.above)), None)
    if header:
        scale, columns = header.groups()
    elif layout.path.suffix.lower() == ".pos" and not layout.labels and layout.width == 15:
        scale, columns = "GPST", _RTKLIB_DEFAULT
    else:
        return None
    notes = "\n".join(layout.above)
    if not columns.startswith("latitude") or "=Tokyo" in notes:
        raise InputError(
            f"{layout.path}: it does not hold WGS 84 latitudes and longitudes; "
            "have RTKLIB write them, with out-solformat=llh"
        )
    names = _RTKLIB_NAMES | ({"height(m)": ["msl_height_m"]} if "/geodetic" in notes else {})
    labels = [name for label in re.findall(r"[^\s,;]+", columns) for name in names.get(label, [label])]
    time = "gpst" if scale == "GPST" else "time_s"
    if scale == "JST":
        raise InputError(
            f"{layout.path}: its times are Japan's; have RTKLIB write GPST, with out-timesys=gpst"
        )
    if not layout.sample or not is_time(layout.sample[0][0]):
        return ["week", "tow_s" if scale == "GPST" else "utc_s", *labels]
    return [time, *labels] if ":" in layout.sample[0][0] else ["date", time, *labels]


def kf_gins_labels(layout: TableLayout) -> list[str] | None:
    """The columns of a KF-GINS IMU, GNSS or solution file. They have no header, so the numbers must fit."""
    try:
        rows = [[float(cell) for cell in row] for row in layout.sample if len(row) == layout.width]
    except ValueError:
        return None
    if layout.separator != SPACES or len(rows) < 2:
        return None
    columns = list(zip(*rows, strict=True))
    if layout.width == 11 and len(set(columns[0])) == 1 and _is_position(*columns[2:4]):
        return _KF_GINS_SOLUTION
    step_s = statistics.median(b - a for a, b in itertools.pairwise(columns[0]))
    if layout.width < 7 or not (0 < step_s <= 30 and 0 <= columns[0][0] < 2 * WEEK_S):
        return None
    gained_m_s = statistics.median(sum(v * v for v in row[4:7]) ** 0.5 for row in rows)
    turned_rad = max(abs(v) for row in rows for v in row[1:4])
    if layout.width <= 9 and step_s <= 0.05 and 8 < gained_m_s / step_s < 12 and turned_rad / step_s < 10:
        return _KF_GINS_IMU + [""] * (layout.width - 7)
    if (labels := _KF_GINS_GNSS.get(layout.width)) and step_s >= 0.04 and _is_position(*columns[1:3]):
        return labels if min(min(columns[labels.index(name)]) for name in POSITION_SIGMAS) >= 0 else None
    return None


def _is_position(lat: tuple[float, ...], lon: tuple[float, ...]) -> bool:
    """Angles in range that hardly change, which an IMU's readings do not do."""
    steps = [abs(b - a) for column in (lat, lon) for a, b in itertools.pairwise(column)]
    return abs(lat[0]) <= 90 and 1 < abs(lat[0]) + abs(lon[0]) <= 450 and statistics.median(steps) < 2e-3
