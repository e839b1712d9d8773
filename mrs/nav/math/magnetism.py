"""The Earth's magnetic field, from the World Magnetic Model."""

from functools import lru_cache
from typing import NamedTuple

from pygeomag import GeoMag

from mrs.units import DAY_S

UNDATED_YEAR = 2026.0
"""The year for a drive whose times are not dates."""
_MODELS = {
    2010: "wmm/WMM_2010.COF",
    2015: "wmm/WMM_2015v2.COF",
    2020: "wmm/WMM_2020.COF",
    2025: "wmm/WMM_2025.COF",
}
_YEAR_S = 365.25 * DAY_S


class EarthField(NamedTuple):
    """Declination is east of true north, and dip below the level."""

    declination_deg: float
    dip_deg: float
    strength_ut: float


def earth_field(lat_deg: float, lon_deg: float, time_s: float) -> EarthField:
    """The field at sea level. `time_s` counts as a date if it is from 2000 to 2100."""
    year = 1970 + time_s / _YEAR_S
    year = round(year, 1) if 2000 < year < 2100 else UNDATED_YEAR
    return _field(round(lat_deg, 1), round(lon_deg, 1), year)


@lru_cache(maxsize=16)
def _field(lat_deg: float, lon_deg: float, year: float) -> EarthField:
    epoch = max((epoch for epoch in _MODELS if epoch <= year), default=min(_MODELS))
    model = GeoMag(coefficients_file=_MODELS[epoch])
    found = model.calculate(lat_deg, lon_deg, 0.0, year, allow_date_outside_lifespan=True)
    return EarthField(found.d, found.i, found.f / 1000)
