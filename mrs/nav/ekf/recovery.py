"""The ways back: across a gap in the IMU's samples, and to fixes that the gate keeps refusing."""

import math

import numpy as np

from mrs.nav.ekf import state as s
from mrs.nav.ekf.aids import gnss_heading, gnss_position, magnetometer
from mrs.nav.ekf.events import TIME, VELOCITY
from mrs.nav.ekf.state import FilterView
from mrs.nav.ekf.surgery import course, forward_m_s, inflate, turn, yaw_rad
from mrs.nav.math import kalman
from mrs.nav.math.earth import displaced
from mrs.nav.math.rotation import wrap_rad
from mrs.units import RAD_PER_DEG

MAX_GAP_S = 15.0
MAX_RESET_M = 5000.0
RELAPSE_S = 20.0
"""To drift away twice within this time shows that more than the position is wrong."""
MAX_REVERSE_M_S, PRESUMED_REVERSE_M_S = 12.0, 3.0
"""A car that seems to reverse faster faces the other way; the second holds if its facing was a guess."""
MAX_HAND_SPEED_M_S = 2.5
HEADING_PATIENCE_S = {gnss_heading.AID: 5.0, magnetometer.AID: 60.0}


def bridge(f: FilterView, to_s: float) -> None:
    """Go on at constant velocity and attitude, with the doubt that any manoeuvre meanwhile would leave."""
    step_s = to_s - f.time_s
    if f.time_s == f.imu_s:
        f.gaps += 1

    def doubts(gap_s: float) -> kalman.Array:
        tilt = min(0.03 * math.sqrt(gap_s), 0.1) if f.car else min(0.2 * gap_s, 0.3)
        return np.repeat([gap_s**2, 2 * gap_s, tilt, min(0.2 * gap_s, 0.4)], [3, 3, 2, 1])

    inflate(f, s.POS, *np.sqrt(doubts(to_s - f.imu_s) ** 2 - doubts(f.time_s - f.imu_s) ** 2))
    f.point = displaced(f.point, f.vel_m_s * step_s)
    f.time_s, f.ticks, f.still, f.accel_ned_m_s2 = to_s, 0, False, 0.0
    f.fused_s[gnss_position.LEVEL] = min(f.fused_s[gnss_position.LEVEL], f.imu_s)
    if to_s - f.imu_s > 1.0 and not f.doubt_heading:
        f.doubt_heading = math.copysign(1.0, forward_m_s(f) + 0.5)
        f.call_s = min(f.call_s, to_s)


def return_to_fix(f: FilterView) -> bool:
    """Loosen the estimate so that the fix just refused is taken. False if it must start anew instead."""
    level, height = int(f.lost) & 1, int(f.lost) >> 1
    axes = np.array([level, level, height])
    miss_m = f.misses_m[0] * axes
    size_m, f.lost = float(np.linalg.norm(miss_m)), 0
    drifted = not f.jumped[0 if level else 1]
    f.reset_count += 1
    f.reset_m = miss_m
    if level and drifted:
        relapsed, f.lost_s = f.time_s - f.lost_s < RELAPSE_S and size_m > 1.0, f.time_s
        if f.still:  # it was not standing after all
            f.restless_s = f.time_s + RELAPSE_S
        if relapsed:
            return False
    if size_m > MAX_RESET_M:
        return False
    inflate(f, s.POS, *(10 * size_m + 1) * axes)
    if drifted:  # what made it drift is still in the estimate
        aided_s = f.fused_s[gnss_position.LEVEL if level else gnss_position.HEIGHT]
        unaided_s = min(max(f.time_s - aided_s, 1), 60)
        speed_m_s, force_m_s2 = 2 * size_m / unaided_s, min(2 * size_m / unaided_s**2, 0.3)
        inflate(f, s.VEL, *speed_m_s * axes)
        inflate(f, s.ACCEL_BIAS, *force_m_s2 * axes)
        if level:
            heading_rad = min(speed_m_s / (np.linalg.norm(f.vel_m_s) + 1), 0.2) / 2 * f.steered
            inflate(f, s.ATT, force_m_s2 / 10, force_m_s2 / 10, heading_rad)
            bias_rad_s = min(heading_rad / unaided_s, f.prior[s.GYRO_BIAS] / 10)
            inflate(f, s.GYRO_BIAS, bias_rad_s, bias_rad_s, bias_rad_s)
    return True


def check_heading(f: FilterView) -> bool:
    """Go back to a heading that has long been refused. False if the filter must align anew."""
    for aid, patience_s in HEADING_PATIENCE_S.items():
        trusted = aid == gnss_heading.AID or f.time_s - f.fused_s[gnss_heading.AID] > patience_s
        if f.aids[aid, kalman.TIME] - f.refused_s[aid] > patience_s and trusted:
            f.refused_s[aid], miss_rad = math.inf, f.aids[aid, kalman.INNOVATION]
            if aid == magnetometer.AID and f.has_fix and not f.still:  # GNSS would have shown a wrong heading
                inflate(f, s.DEVIATION, miss_rad)
            else:
                _reset_heading(f, miss_rad, 5 * RAD_PER_DEG)
    if f.car and not (_check_course(f) and _check_facing(f)):
        f.lost_s = f.time_s
        return False
    return True


def _check_course(f: FilterView) -> bool:
    """Hold a car's doubtful heading against its course. After a gap it is mended; a given one may fail."""
    course_rad, sigma_rad = _measured_course(f) if f.doubt_heading else (0.0, math.inf)
    if not sigma_rad < 15 * RAD_PER_DEG:
        return True
    given = abs(f.doubt_heading) < 1  # with which it may drive either way
    reversing = (forward_m_s(f) if given else f.doubt_heading) < 0
    miss_rad = wrap_rad(course_rad + reversing * math.pi - yaw_rad(f))
    if abs(miss_rad) > 3 * sigma_rad + 8 * RAD_PER_DEG:
        if given:
            return False
        _reset_heading(f, miss_rad, sigma_rad + 3 * RAD_PER_DEG)
    f.doubt_heading = 0
    return True


def _check_facing(f: FilterView) -> bool:
    """False if fixes show a car reversing too fast to be believed."""
    if f.fused_s[gnss_position.LEVEL] < f.time_s - 2.0:
        return True
    speed_m_s = forward_m_s(f)
    if speed_m_s < -(PRESUMED_REVERSE_M_S if f.presumed else MAX_REVERSE_M_S):
        return False
    f.presumed = f.presumed and speed_m_s < MAX_REVERSE_M_S
    return True


def check_field(f: FilterView, strength_ut: float, dip_rad: float) -> None:
    """A field that agrees with the Earth's is the usual one, even if the compass began in a disturbance."""

    def earthly(strength: float, dip: float, share: float) -> bool:
        level = abs(dip - dip_rad) < share * magnetometer.DIP_TOLERANCE_RAD
        return level and abs(strength / strength_ut - 1) < share * magnetometer.STRENGTH_TOLERANCE

    north, east, down = magnetometer.sensed_ned_ut(f)
    now = math.hypot(north, east, down), math.atan2(down, math.hypot(north, east))
    if f.usual_field[0] and not earthly(f.usual_field[0], f.usual_field[1], 1.0) and earthly(*now, 0.6):
        f.usual_field = now
        inflate(f, s.ATT + 2, 0.0 if f.car else 20 * RAD_PER_DEG)
        inflate(f, s.HARD_IRON, *f.prior[s.HARD_IRON : s.HARD_IRON + 3])


def check_stop(f: FilterView) -> None:
    """With no GNSS, a hand-held IMU that lies quiet is at rest, however fast the estimate has run away."""
    steady = f.ticks > s.WINDOW and np.ptp(f.window[:, 3:], axis=0).max() < 0.1
    if steady and (speed_m_s := float(np.linalg.norm(f.vel_m_s))) > MAX_HAND_SPEED_M_S:
        inflate(f, s.VEL, speed_m_s, speed_m_s, speed_m_s)
        inflate(f, s.ATT, *[float(np.linalg.norm(f.accel_ned_m_s2)) / 10] * 2)


def _measured_course(f: FilterView) -> tuple[float, float]:
    """The receiver's own course if it gives one, since the estimate's is bent towards the heading."""
    north, east = f.fix[VELOCITY : VELOCITY + 2]
    if not f.time_s - f.fix[TIME] < 0.3:
        return 0.0, math.inf
    if math.isnan(north + east):
        return course(f)
    doubt_m_s = math.hypot(0.25, f.prior[s.AXLE_X] * f.smooth[2])
    return math.atan2(east, north), doubt_m_s / (math.hypot(north, east) + 1e-9)


def _reset_heading(f: FilterView, by_rad: float, sigma_rad: float) -> None:
    turn(f, by_rad, sigma_rad)
    f.reset_count += 1
    f.reset_m = 0.0
