"""A fix as the plane sees it, and how the estimate stands with the receiver."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mrs.config.vehicle import GnssMount
from mrs.nav.planar.settings import ReckoningSettings
from mrs.nav.planar.state import NEVER_S
from mrs_messages import GnssFix

OUTAGE_S = 10.0
LEAST_SIGMA_M_S = 0.05

Pair = tuple[float, float]


class PlanarFix(NamedTuple):
    """Pairs are north and east, but for the antenna's offset, which is forward and right."""

    time_s: float
    lat_deg: float
    lon_deg: float
    sigma_m: Pair
    antenna_m: Pair
    vel_m_s: Pair | None
    sigma_m_s: float
    yaw_rad: Pair | None
    """The vehicle's yaw from two antennas, and its sigma."""
    height_m: Pair | None
    """The control point's height, and its sigma."""


def planar_fix(fix: GnssFix, settings: ReckoningSettings, mount: GnssMount) -> PlanarFix:
    """With the mounting and the settings' scales applied."""
    north_m, east_m = (settings.gnss_sigma_scale * (m or 0.0) for m in (fix.sigma_n_m, fix.sigma_e_m))
    stated_m_s = max(fix.sigma_vel_m_s or 0.0, LEAST_SIGMA_M_S)
    vel_m_s = yaw_rad = height_m = None
    if fix.vel_n_m_s is not None and fix.vel_e_m_s is not None:
        vel_m_s = fix.vel_n_m_s, fix.vel_e_m_s
    if fix.heading_deg is not None:
        sigma_deg = fix.sigma_heading_deg or 0.0
        yaw_rad = math.radians(fix.heading_deg - mount.heading_offset_deg), math.radians(sigma_deg)
    if fix.height_m is not None:
        height_m = fix.height_m + mount.offset_m[2], fix.sigma_d_m or 0.0
    return PlanarFix(
        time_s=fix.time_s,
        lat_deg=fix.lat_deg,
        lon_deg=fix.lon_deg,
        sigma_m=(north_m, east_m),
        antenna_m=mount.offset_m[:2],
        vel_m_s=vel_m_s,
        sigma_m_s=stated_m_s * settings.gnss_velocity_sigma_scale,
        yaw_rad=yaw_rad,
        height_m=height_m,
    )


@dataclass(slots=True)
class Reception:
    """How the estimate stands with the receiver, as plain values."""

    aligned: bool = False
    last_s: float = NEVER_S
    interval_s: float = 1.0
    accepted_s: float = NEVER_S
    accepted_at_m: float = 0.0
    doubt_s: float = 0.0
    """For how long fixes have disagreed."""
    velocity_doubt_s: float = 0.0
    unconfirmed: bool = True
    """No fix has agreed with the estimate since the start, or since an outage."""
    forward_at_m: float = 0.0
    """The distance driven when it last went forwards."""
    course_from: tuple[float, float, float, float] | None = None
    """The time, latitude, longitude and yaw from which a first course is measured."""
    held: tuple[float, float] | None = None
    """The latitude and longitude to report while there is no heading to reckon with."""
    sigma_d_m: float | None = None
    reset_count: int = 0
    reset_m: tuple[float, float] | None = None
