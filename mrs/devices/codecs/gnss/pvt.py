"""The parts of u-blox's solution, in its own units. An Xsens passes on the same from its receiver."""

from mrs.devices.codecs.gnss.receiver import Values, position_sigmas
from mrs_messages.fields import VELOCITY
from mrs_messages.sensors import FixKind

CARRIER_KINDS: dict[int, FixKind] = {1: "rtk_float", 2: "rtk_fixed"}
DEAD_RECKONING, TWO_D, THREE_D, TIME_ONLY = 1, 2, 3, 5  # fix types
DATE_AND_TIME_VALID = 0b11
_USABLE, _DIFFERENTIAL = 0b01, 0b10


def status(fix_type: int, flags: int, carrier: int) -> Values:
    """Whether there is a fix, and of what kind."""
    kind: FixKind | None = CARRIER_KINDS.get(carrier, "differential" if flags & _DIFFERENTIAL else "single")
    if fix_type in (DEAD_RECKONING, TIME_ONLY):
        kind = "dead_reckoning" if fix_type == DEAD_RECKONING else None
    valid = bool(flags & _USABLE) and DEAD_RECKONING <= fix_type <= TIME_ONLY
    return {"valid": valid, "fix_kind": kind, "two_d": fix_type == TWO_D}


def position(
    lat_deg: float, lon_deg: float, height_mm: float, msl_mm: float, horizontal_mm: float, vertical_mm: float
) -> Values:
    """From the two heights and the two accuracies."""
    return {
        "lat_deg": lat_deg,
        "lon_deg": lon_deg,
        "height_m": height_mm / 1000,
        "msl_height_m": msl_mm / 1000,
        "geoid_separation_m": (height_mm - msl_mm) / 1000,
        **position_sigmas((horizontal_mm / 1000, horizontal_mm / 1000, vertical_mm / 1000)),
    }


def velocity(north: float, east: float, down: float, sigma: float, per_m: int) -> Values:
    """From centimetres or millimetres a second."""
    names = (*VELOCITY, "sigma_vel_m_s")
    return {name: value / per_m for name, value in zip(names, (north, east, down, sigma), strict=True)}
