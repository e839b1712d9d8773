"""The one way in to every export format, and the track that each is given to write."""

import itertools
import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrs.config.settings import check
from mrs.config.vehicle import Frame, Triple
from mrs.devices.timing.gps_time import is_utc
from mrs.errors import InputError, blaming
from mrs.files import written_whole
from mrs.loading import load
from mrs.logs.drive import Drive
from mrs.logs.export import FORMATS
from mrs.logs.plausibility import Array
from mrs.logs.tables.columns import TEXT_COLUMNS
from mrs.nav.frame import Metres, origin_of
from mrs.nav.math.earth import tangent_ned_m
from mrs.nav.math.rotation import quat_from_euler, quat_inverse, quat_multiply, wrap_deg
from mrs.nav.projection import Projection
from mrs.progress import Advance, progress
from mrs.table import Table, row_count, take_rows

log = logging.getLogger(__name__)

_GAP_S = 5.0
_OTHER_EXTENSIONS = {"json": "geojson", "txt": "tum"}
_IN_DEGREES = "gpx", "kml"
_OF_POSES = "tum", "mcap"
_ENU_FROM_NED = (0.0, 0.5**0.5, 0.5**0.5, 0.0)
_FRD_FROM_FLU = (0.0, 1.0, 0.0, 0.0)


@dataclass(frozen=True)
class ExportTrack:
    """Rows that all have a position. `advance` is told of each row written; `drive` adds raw sensors."""

    name: str
    table: Table
    origin: Triple
    advance: Advance
    drive: Drive | None = None
    projection: Projection | None = None
    """With one, poses are in its grid and not in the plane at `origin`."""

    def __len__(self) -> int:
        return row_count(self.table)

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A column; an empty one if the solution lacks it."""
        if name in self.table:
            return self.table[name]
        return np.full(len(self), "", dtype=object) if name in TEXT_COLUMNS else np.full(len(self), np.nan)

    def columns(self, pattern: str, keys: str | tuple[str, ...]) -> Array:
        """Several columns side by side, as in `columns("vel_{}_m_s", "ned")`."""
        return np.column_stack([self[pattern.format(key)] for key in keys])

    @property
    def dated(self) -> bool:
        return is_utc(self["time_s"][0])

    def stretches(self) -> list[slice]:
        """The rows between gaps in time, cut also where they cross 180° of longitude."""
        steps_s = np.diff(self["time_s"])
        gap_s = max(_GAP_S, 3 * float(np.median(steps_s))) if len(steps_s) else _GAP_S
        cuts = np.flatnonzero((steps_s > gap_s) | (np.abs(np.diff(self["lon_deg"])) > 180)) + 1
        return [slice(a, b) for a, b in itertools.pairwise([0, *cuts.tolist(), len(self)])]

    def sea_level_height_m(self) -> Array:
        """Where the geoid is not known, the height above the ellipsoid, with a word of warning."""
        height_m = self["height_m"] - self["geoid_separation_m"]
        height_m = np.where(np.isnan(height_m), self["msl_height_m"], height_m)
        if np.any(np.isnan(height_m) & np.isfinite(self["height_m"])):
            log.info(
                "the solution has no geoid_separation_m, so heights are above the ellipsoid, not the sea"
            )
        return np.where(np.isnan(height_m), self["height_m"], height_m)

    def position_enu_m(self) -> Array:
        """East, north and up: in the plane that touches the Earth at the origin, or in the grid."""
        height_m = np.where(np.isfinite(self["height_m"]), self["height_m"], self.origin[2])
        if self.projection:
            return np.column_stack([self["easting_m"], self["northing_m"], height_m])
        north, east, down = tangent_ned_m(self.origin, (self["lat_deg"], self["lon_deg"], height_m))
        return np.column_stack([east, north, -down])

    def frame_text(self) -> str:
        """Which frame that is, on one line."""
        if self.projection:
            return f"of {' '.join(self.projection.name.split())}, in metres, with ellipsoid heights"
        return "from {:.9f},{:.9f},{:.4f}".format(*self.origin)

    def attitude_rad(self) -> Array:
        return np.radians(self.columns("{}_deg", ("roll", "pitch", "yaw")))

    def orientation_xyzw(self) -> Array:
        """The forward-left-up axes in that frame. An angle that is not known counts as zero."""

        def ecef_from_ned(lat_deg: Any, lon_deg: Any) -> Any:
            return quat_from_euler(0.0, -np.radians(lat_deg + 90), np.radians(lon_deg))

        attitude = quat_from_euler(*np.nan_to_num(self.attitude_rad(), posinf=0, neginf=0).T)
        place = self["lat_deg"], self["lon_deg"]
        if self.projection:
            turns = [quat_from_euler(0.0, 0.0, _true_north_rad(self.projection, *place))]
        else:
            turns = [quat_inverse(ecef_from_ned(*self.origin[:2])), ecef_from_ned(*place)]
        pose = _ENU_FROM_NED
        for factor in (*turns, attitude, _FRD_FROM_FLU):
            pose = quat_multiply(pose, factor)
        w, x, y, z = pose
        return np.column_stack([x, y, z, w]) * np.where(w < 0, -1, 1)[:, None]


def _true_north_rad(projection: Projection, lat_deg: Array, lon_deg: Array) -> Array:
    """The bearing of true north in the grid, from a step of a metre towards the equator."""
    step_deg = np.copysign(1e-5, -lat_deg)
    here_m, there_m = projection.grid_m(lat_deg, lon_deg), projection.grid_m(lat_deg + step_deg, lon_deg)
    return np.arctan2(*(np.subtract(there_m, here_m) / step_deg))


def export(
    solution: Table,
    path: Path,
    format_name: str | None = None,
    *,
    name: str = "",
    rate_hz: float | None = None,
    origin: Any = None,
    crs: str | int | None = None,
    drive: Drive | None = None,
) -> int:
    """Write the rows that have a position, at most `rate_hz` of them a second, and return how many."""
    extension = path.suffix.lower().removeprefix(".")
    format_name = format_name or _OTHER_EXTENSIONS.get(extension, extension)
    if format_name not in FORMATS:
        raise InputError(f"format: for {path}, choose one of {', '.join(FORMATS)}")
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"rate_hz: it must be above zero, not {rate_hz:g}")
    if drive and format_name != "mcap":
        raise InputError("drive: only MCAP can hold IMU samples")
    frame = check(Frame, {"origin": origin, "crs": crs}, "")
    with blaming("crs"):
        if frame.crs and format_name in _IN_DEGREES:
            raise InputError(f"{format_name.upper()} holds only latitude and longitude")
        if frame.crs and frame.origin and format_name in _OF_POSES:
            raise InputError("poses are either in a CRS or from an origin; give only one")
        projection = Projection(frame.crs) if frame.crs else None

    table = take_rows(solution, (np.abs(solution["lat_deg"]) <= 90) & np.isfinite(solution["lon_deg"]))
    if not row_count(table):
        raise InputError(f"{name}: no row of it has a position")
    if rate_hz:
        ticks = np.floor((table["time_s"] - table["time_s"][0]) * rate_hz + 1e-3)
        table = take_rows(table, np.unique(ticks, return_index=True)[1])
    table["lon_deg"] = np.where(np.abs(table["lon_deg"]) > 180, wrap_deg(table["lon_deg"]), table["lon_deg"])
    origin = frame.origin or origin_of(table)
    if frame.origin or projection:
        table |= Metres(origin, projection, is_stated=bool(frame.origin)).columns(table)
    if projection and np.isnan(table["easting_m"]).any():
        raise InputError(f"crs: the track leaves what {projection.name:.60} can show")
    with written_whole(path) as scratch, progress(path.name, row_count(table)) as advance:
        load(FORMATS[format_name])(scratch, ExportTrack(name, table, origin, advance, drive, projection))
    return row_count(table)
