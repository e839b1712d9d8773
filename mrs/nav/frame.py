"""A position in metres: from the local frame's origin, and in the map grid of `frame.crs`."""

import logging
import math
from typing import Any

import numpy as np

from mrs.config.vehicle import Frame, Vehicle
from mrs.errors import blaming
from mrs.nav.math.earth import TangentPlane
from mrs.nav.math.rotation import Vec
from mrs.nav.projection import Projection
from mrs.table import Table
from mrs_messages.fields import GRID, LOCAL, POSITION

log = logging.getLogger(__name__)

FAR_M = 200_000.0  # an origin this far from the first position is more likely mistyped than meant
SAME_FRAME_M = 1.0  # local coordinates that miss their positions by more are another program's


class Metres:
    """Adds those fields to reports that have a latitude. It leaves the others as they are."""

    def __init__(self, origin: Vec | None, projection: Projection | None, *, is_stated: bool) -> None:
        self.plane = TangentPlane(origin) if origin else None
        """With no origin given, it is at the first position, and its height is NaN until that is known."""
        self.is_stated = is_stated
        self._projection, self._checked = projection, False

    @classmethod
    def of(cls, vehicle: Vehicle) -> "Metres":
        """From `frame.origin`, or else from `[start]`."""
        frame, start = vehicle.frame or Frame(), vehicle.start
        origin = frame.origin or (start and (start.lat_deg, start.lon_deg, start.height_m))
        with blaming("frame.crs"):
            projection = Projection(frame.crs) if frame.crs else None
        return cls(origin, projection, is_stated=frame.origin is not None)

    def add_fields(self, row: dict[str, Any]) -> None:
        if (lat_deg := row.get("lat_deg")) is None:
            return
        lon_deg, height_m = row["lon_deg"], row.get("height_m")
        plane = self._plane_for((lat_deg, lon_deg, math.nan if height_m is None else height_m))
        point = lat_deg, lon_deg, plane.height_m if height_m is None else height_m
        row["local_n_m"], row["local_e_m"], down_m = plane.ned_m(point)
        if height_m is not None:
            row["local_d_m"] = down_m
        if self._projection and math.isfinite(sum(grid_m := self._projection.grid_m(lat_deg, lon_deg))):
            row["easting_m"], row["northing_m"] = grid_m

    def columns(self, table: Table) -> Table:
        """The same fields for a whole table, in which what is unknown is NaN."""
        blank = np.full(len(table["lat_deg"]), np.nan)
        lat_deg, lon_deg, height_m = (table.get(name, blank) for name in POSITION)
        placed = np.abs(lat_deg) <= 90
        if not placed.any():
            return {}
        high = placed & ~np.isnan(height_m)
        for first in (placed.argmax(), (high if high.any() else placed).argmax()):
            plane = self._plane_for((lat_deg[first], lon_deg[first], height_m[first]))
        local_m = plane.ned_m((lat_deg, lon_deg, np.where(high, height_m, plane.height_m)))
        added = {
            name: np.where(known, column, table.get(name, blank))
            for name, column, known in zip(LOCAL, local_m, (placed, placed, high), strict=True)
        }
        if self._projection:
            grid_m = np.array(self._projection.grid_m(lat_deg, lon_deg))
            added |= zip(GRID, np.where(np.isfinite(grid_m).all(axis=0), grid_m, np.nan), strict=True)
        return added

    def _plane_for(self, point: Vec) -> TangentPlane:
        if self.plane is None:
            self.plane = TangentPlane(point)
        elif math.isnan(self.plane.origin[2]) and not math.isnan(point[2]):
            self.plane = TangentPlane((*self.plane.origin[:2], point[2]))
        if not self._checked:
            self._checked = True
            self._check(self.plane, point[0], point[1])
        return self.plane

    def _check(self, plane: TangentPlane, lat_deg: float, lon_deg: float) -> None:
        if self._projection:
            self._projection.warn_if_outside(lat_deg, lon_deg)
        away_m = math.hypot(*plane.ned_m((lat_deg, lon_deg, plane.height_m)))
        if self.is_stated and away_m > FAR_M:
            log.warning(
                "The origin is %.0f km from the position %.3f, %.3f; it is latitude, longitude and height",
                *(away_m / 1000, lat_deg, lon_deg),
            )


def origin_of(table: Table) -> Vec:
    """Where a solution's local coordinates count from, or else its first row. Every row has a position."""
    blank = np.full(len(table["lat_deg"]), np.nan)
    points, local_m = (np.array([table.get(name, blank) for name in names]) for names in (POSITION, LOCAL))
    high = np.isfinite(points[2])
    first = float(points[0, 0]), float(points[1, 0]), float(points[2, high.argmax()]) if high.any() else 0.0
    if not high.any():
        points[2] = local_m[2] = 0.0
    rows = np.flatnonzero(np.isfinite([*points, *local_m]).all(axis=0))
    if not len(rows) or not local_m[:, 0].any():
        return first
    plane = TangentPlane.through(points[:, rows[0]].tolist(), local_m[:, rows[0]].tolist())
    ends = rows[[0, -1]]
    miss_m = np.array(plane.ned_m(points[:, ends])) - local_m[:, ends]
    return plane.origin if np.abs(miss_m[: 3 if high.any() else 2]).max() < SAME_FRAME_M else first
