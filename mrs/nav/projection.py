"""Easting and northing in a projected coordinate reference system (CRS), by pyproj."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

from mrs.errors import InputError

if TYPE_CHECKING:
    from mrs.nav.math.formula import Real

log = logging.getLogger(__name__)

WGS_84 = "EPSG:4326"
AREA_MARGIN_DEG = 1.0  # surveys often run a little past the edge of a zone


class Projection:
    """Gives metres, with easting first and growing to the east, whatever the CRS's own unit and axes."""

    def __init__(self, crs: str) -> None:
        try:
            import pyproj
        except ImportError:
            raise InputError("projecting needs an extra: pip install 'mrs-nav[crs]'") from None
        try:
            target = pyproj.CRS(crs).to_2d()
            if not target.is_projected:
                raise InputError(
                    f"{crs!r:.60} is {target.name:.60}, a {target.type_name}, which has no easting and "
                    "northing; name a projected one, such as your UTM zone"
                )
            self._transformer = pyproj.Transformer.from_crs(WGS_84, target, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"PROJ cannot project WGS 84 to {crs!r:.60}; write a code such as EPSG:32613"
            ) from None
        self.name = crs if target.name == "unknown" else target.name
        self._area: Any = target.area_of_use
        # `always_xy` puts north second, but leaves axes that run south or west as they are.
        axes = (self._transformer.target_crs or target).axis_info
        directions = [axis.direction for axis in axes]
        polar = directions[0] == directions[1]  # both are named after the meridian that they follow
        self._swapped = not polar and directions[0] in ("north", "south")
        self._scales = [
            axis.unit_conversion_factor * (-1 if not polar and axis.direction in ("south", "west") else 1)
            for axis in axes
        ]

    def grid_m(self, lat_deg: Real, lon_deg: Real) -> tuple[Real, Real]:
        """Easting and northing, of numbers or of arrays. They are infinite where the projection ends."""
        x, y = self._transformer.transform(lon_deg, lat_deg)
        x, y = x * self._scales[0], y * self._scales[1]
        return (y, x) if self._swapped else (x, y)

    def warn_if_outside(self, lat_deg: float, lon_deg: float) -> None:
        """A wrong zone gives numbers that look right, so say so."""
        if (area := self._area) is None:
            return
        width_deg = (area.east - area.west) % 360 or 360
        if not (
            area.south - AREA_MARGIN_DEG <= lat_deg <= area.north + AREA_MARGIN_DEG
            and (lon_deg - area.west + AREA_MARGIN_DEG) % 360 <= width_deg + 2 * AREA_MARGIN_DEG
        ):
            log.warning(
                "The position %.3f, %.3f is outside the area of %s; its UTM zone is EPSG:%d",
                *(lat_deg, lon_deg, self.name, _utm_code(lat_deg, lon_deg)),
            )


def _utm_code(lat_deg: float, lon_deg: float) -> int:
    return (32601 if lat_deg >= 0 else 32701) + int((lon_deg + 180) % 360 // 6)
