"""Where local coordinates lie on the Earth: from `[start]`, or else from the fix at hand when levelling."""

import math
from dataclasses import dataclass

from mrs.config.vehicle import Vehicle
from mrs.nav.math import earth
from mrs.nav.math.rotation import Vec, matrix_from_euler, rotate, scaled
from mrs.nav.reports import UNKNOWN_YAW_SIGMA_RAD
from mrs_messages import GnssFix

COURSE_M_S = 2.0
COURSE_SIGMA_DEG = 2.0


@dataclass(frozen=True)
class Anchor:
    """The control point and the heading at the start. With no heading, north is the way it first points."""

    origin: Vec | None = None
    sigma_m: float = 0.0
    yaw_rad: float = 0.0
    sigma_yaw_rad: float = UNKNOWN_YAW_SIGMA_RAD
    height_known: bool = True

    def point(self, local_m: Vec) -> Vec:
        """What is known of the latitude, longitude and height at some local coordinates."""
        return self.origin and earth.displaced(self.origin, local_m)[: 3 if self.height_known else 2]


def find_anchor(vehicle: Vehicle, fix: GnssFix | None, speed_m_s: float) -> Anchor:
    yaw_rad, sigma_yaw_rad = map(math.radians, _heading_deg(vehicle, fix, speed_m_s))
    if start := vehicle.start:
        return Anchor((start.lat_deg, start.lon_deg, start.height_m), 0.0, yaw_rad, sigma_yaw_rad)
    if not fix:
        return Anchor()
    back_m = scaled(rotate(matrix_from_euler(0.0, 0.0, yaw_rad), vehicle.gnss.offset_m), -1.0)
    origin = earth.displaced((fix.lat_deg, fix.lon_deg, fix.height_m or 0.0), back_m)
    sigma_m = fix.sigma_n_m or 0.0
    return Anchor(tuple(map(float, origin)), sigma_m, yaw_rad, sigma_yaw_rad, fix.height_m is not None)


def _heading_deg(vehicle: Vehicle, fix: GnssFix | None, speed_m_s: float) -> tuple[float, float]:
    """The heading and its sigma: as given, from two antennas, or the course."""
    if vehicle.start and vehicle.start.yaw_deg is not None:
        return vehicle.start.yaw_deg, 0.0
    if fix and fix.heading_deg is not None:
        return fix.heading_deg - vehicle.gnss.heading_offset_deg, fix.sigma_heading_deg or 0.0
    if fix and math.hypot(north := fix.vel_n_m_s or 0.0, east := fix.vel_e_m_s or 0.0) > COURSE_M_S:
        return math.degrees(math.atan2(east, north)) + 180 * (speed_m_s < 0), COURSE_SIGMA_DEG
    return 0.0, math.degrees(UNKNOWN_YAW_SIGMA_RAD)
