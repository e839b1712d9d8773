"""Starting afresh: the position from `[start]` or from one fix alone, and the first heading."""

import math

from mrs.config.vehicle import Start
from mrs.nav.math.earth import displaced, offset_ned_m
from mrs.nav.planar import state as s
from mrs.nav.planar.aids import LEAN_M
from mrs.nav.planar.reception import OUTAGE_S, PlanarFix, Reception
from mrs.nav.planar.reckoning import Reckoner
from mrs.nav.planar.state import Moment, turned

START_SIGMA_M, START_SIGMA_RAD = 1.0, math.radians(2)
ALIGN_SIGMA_RAD = 0.2
ALIGN_SPAN_S = 15.0


def start_at(reckoner: Reckoner, reception: Reception, start: Start) -> None:
    """Begin at rest at a given place."""
    reckoner.now.origin = start.lat_deg, start.lon_deg, start.height_m
    reception.held, reception.sigma_d_m = (start.lat_deg, start.lon_deg), START_SIGMA_M
    reckoner.set(s.NORTH, 0.0, START_SIGMA_M)
    reckoner.set(s.EAST, 0.0, START_SIGMA_M)
    reckoner.set(s.SPEED, 0.0, 0.1)
    if start.yaw_deg is not None:
        reckoner.set(s.YAW, math.radians(start.yaw_deg), START_SIGMA_RAD)
        reception.aligned = True


def align(reckoner: Reckoner, reception: Reception, fix: PlanarFix) -> None:
    """Find the heading: from two antennas, from the receiver's velocity, or from how far it has moved."""
    then, wheels = reckoner.near(fix.time_s), "odometer" in reckoner.now.in_use
    if fix.vel_m_s:
        speed_m_s, sigma_m_s = math.hypot(*fix.vel_m_s), fix.sigma_m_s
        course_rad = math.atan2(fix.vel_m_s[1], fix.vel_m_s[0])
        sigma_rad = math.hypot(1.5 * sigma_m_s, 1.5 * then.turn_rad_s) / max(speed_m_s, 1e-9)
    else:
        speed_m_s, sigma_m_s, course_rad, sigma_rad = _course_made_good(reception, fix, then)
    if wheels and then.speed_m_s < 0:
        course_rad += math.pi
    if wheels and reckoner.now.stopped and speed_m_s < 3:
        sigma_rad = math.inf  # the fixes of a standing vehicle wander
    yaw_rad, sigma_rad = fix.yaw_rad or (course_rad, sigma_rad)
    reception.aligned = sigma_rad < ALIGN_SIGMA_RAD or fix.yaw_rad is not None
    if not wheels:
        reckoner.set(s.SPEED, speed_m_s, 2 * sigma_m_s)
    if reception.aligned:
        reckoner.set(s.YAW, reckoner.now.x[s.YAW] + yaw_rad - then.yaw_rad, 1.5 * sigma_rad + 0.01)
        reckoner.now.history.clear()  # its steps were taken with the old yaw
        reception.course_from, reception.unconfirmed = None, True


def _course_made_good(
    reception: Reception, fix: PlanarFix, then: Moment
) -> tuple[float, float, float, float]:
    """Speed and course, each with its sigma, from the straight line since an earlier fix."""
    if not reception.course_from or not 0 < fix.time_s - reception.course_from[0] < ALIGN_SPAN_S:
        reception.course_from = fix.time_s, fix.lat_deg, fix.lon_deg, then.yaw_rad
        return 0.0, 5.0, 0.0, math.inf
    time_s, lat_deg, lon_deg, yaw_rad = reception.course_from
    north_m, east_m, _ = offset_ned_m((lat_deg, lon_deg, 0.0), (fix.lat_deg, fix.lon_deg, 0.0))
    moved_m, span_s, turn_rad = math.hypot(north_m, east_m), fix.time_s - time_s, then.yaw_rad - yaw_rad
    if abs(turn_rad) > 3 * ALIGN_SIGMA_RAD:
        reception.course_from = None
    sigma_m = max(*fix.sigma_m, 0.2) * math.sqrt(2)
    speed_m_s, course_rad = moved_m / span_s, math.atan2(east_m, north_m) + turn_rad / 2
    sigma_rad = math.hypot(sigma_m / max(moved_m, 1e-9), turn_rad / 4)
    return speed_m_s, sigma_m / span_s + speed_m_s / 2, course_rad, sigma_rad


def restart_at(reckoner: Reckoner, reception: Reception, fix: PlanarFix) -> None:
    """Take the position from a fix alone."""
    now, then = reckoner.now, reckoner.near(fix.time_s)
    before = reckoner.place() if now.origin else None
    late_s = abs((now.time_s or 0.0) - fix.time_s)
    shift_m, unknown_m = (0.0, 0.0), math.hypot(*fix.antenna_m) + abs(then.speed_m_s) * late_s
    if reception.aligned:
        arm_n_m, arm_e_m = turned(then.yaw_rad, *fix.antenna_m)
        shift_m = now.x[s.NORTH] - then.north_m - arm_n_m, now.x[s.EAST] - then.east_m - arm_e_m
        unknown_m *= ALIGN_SIGMA_RAD
    lat_deg, lon_deg, _ = displaced((fix.lat_deg, fix.lon_deg, 0.0), (*shift_m, 0.0))
    now.origin = float(lat_deg), float(lon_deg), before[2] if before else 0.0
    reception.held = now.origin[:2]
    pairs = (s.NORTH, s.WANDER_NORTH), (s.EAST, s.WANDER_EAST)
    for (axis, wander), sigma_m in zip(pairs, fix.sigma_m, strict=True):
        reckoner.set(axis, 0.0, math.hypot(sigma_m, unknown_m, LEAN_M))
        reckoner.set(wander, 0.0, s.WANDER_SHARE)
        shared = -sigma_m * s.WANDER_SHARE**2  # the new position has the fix's slow error
        reckoner.covariance[axis, wander] = reckoner.covariance[wander, axis] = shared
    after_outage = reception.aligned and reception.accepted_s < fix.time_s - OUTAGE_S
    if before and (reception.doubt_s > 0 or after_outage):
        north_m, east_m, _ = offset_ned_m(before, now.origin)
        reception.reset_count += 1
        reception.reset_m = float(north_m), float(east_m)
    reception.doubt_s = 0.0
    accept(reckoner, reception, fix)


def accept(reckoner: Reckoner, reception: Reception, fix: PlanarFix) -> None:
    """Note that a fix was used, and take its height."""
    now = reckoner.now
    reception.accepted_s, reception.accepted_at_m = fix.time_s, now.driven_m
    if fix.height_m and now.origin:
        height_m, reception.sigma_d_m = fix.height_m
        now.origin = *now.origin[:2], height_m
