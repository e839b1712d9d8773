"""The one way in to every export format, and the track that each is given to write."""

import itertools
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrs.config.vehicle import Triple
from mrs.devices.timing.gps_time import is_utc
from mrs.errors import InputError
from mrs.files import written_whole
from mrs.loading import load
from mrs.logs.drive import Drive
from mrs.logs.export import FORMATS
from mrs.logs.plausibility import Array
from mrs.logs.tables.columns import TEXT_COLUMNS
from mrs.nav.math.earth import tangent_ned_m
from mrs.nav.math.rotation import quat_from_euler, quat_inverse, quat_multiply, wrap_deg
from mrs.progress import Advance, progress
from mrs.table import Table, row_count, take_rows

log = logging.getLogger(__name__)

_GAP_S = 5.0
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
        """East, north and up, in the plane that touches the Earth at the origin."""
        height_m = np.where(np.isfinite(self["height_m"]), self["height_m"], self.origin[2])
        north, east, down = tangent_ned_m(self.origin, (self["lat_deg"], self["lon_deg"], height_m))
        return np.column_stack([east, north, -down])

    def attitude_rad(self) -> Array:
        return np.radians(self.columns("{}_deg", ("roll", "pitch", "yaw")))

    def orientation_xyzw(self) -> Array:
        """The forward-left-up axes in that frame. An angle that is not known counts as zero."""

        def ecef_from_ned(lat_deg: Any, lon_deg: Any) -> Any:
            return quat_from_euler(0.0, -np.radians(lat_deg + 90), np.radians(lon_deg))

        attitude = quat_from_euler(*np.nan_to_num(self.attitude_rad(), posinf=0, neginf=0).T)
        pose = _ENU_FROM_NED
        for factor in (
            quat_inverse(ecef_from_ned(*self.origin[:2])),
            ecef_from_ned(self["lat_deg"], self["lon_deg"]),
            attitude,
            _FRD_FROM_FLU,
        ):
            pose = quat_multiply(pose, factor)
        w, x, y, z = pose
        return np.column_stack([x, y, z, w]) * np.where(w < 0, -1, 1)[:, None]


def export(
    solution: Table,
    path: Path,
    format_name: str,
    *,
    name: str = "",
    rate_hz: float | None = None,
    origin: Triple | None = None,
    drive: Drive | None = None,
) -> int:
    """Write the rows that have a position, at most `rate_hz` of them a second, and return how many."""
    table = take_rows(solution, (np.abs(solution["lat_deg"]) <= 90) & np.isfinite(solution["lon_deg"]))
    if not row_count(table):
        raise InputError(f"{name}: no row of it has a position")
    if rate_hz:
        ticks = np.floor((table["time_s"] - table["time_s"][0]) * rate_hz + 1e-3)
        table = take_rows(table, np.unique(ticks, return_index=True)[1])
    table["lon_deg"] = np.where(np.abs(table["lon_deg"]) > 180, wrap_deg(table["lon_deg"]), table["lon_deg"])
    if origin is None:
        height_m = next(filter(np.isfinite, table.get("height_m", ())), 0.0)
        origin = table["lat_deg"][0], table["lon_deg"][0], height_m
    with written_whole(path) as scratch, progress(path.name, row_count(table)) as advance:
        load(FORMATS[format_name])(scratch, ExportTrack(name, table, origin, advance, drive))
    return row_count(table)
