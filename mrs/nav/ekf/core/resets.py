"""The rare changes that Python makes to a filter: starting it, turning it, inflating and opening states."""

import math

import numpy as np

from mrs.nav.ekf.core import state as s
from mrs.nav.ekf.core.events import DATA, POINT_SIGMA, TIME, VELOCITY
from mrs.nav.ekf.core.history import CUT_SEAM, JUMP_SEAM
from mrs.nav.ekf.core.phases import Phase, Trigger, after
from mrs.nav.ekf.core.state import FilterView, ned_from_imu, open_state
from mrs.nav.math import kalman
from mrs.nav.math.earth import RATE_RAD_S, displaced, earth_rate_rad_s
from mrs.nav.math.rotation import (
    Vec,
    euler_from_quat,
    level,
    matrix_from_euler,
    quat_from_euler,
    quat_multiply,
    rotate,
)
from mrs.units import RAD_PER_DEG

SETTLED_RAD = 4 * RAD_PER_DEG  # a yaw this sure is within reach of the linear model
SHARP_FIX_M = 0.5  # a coarser position says too little of time
FINE_GYRO_RAD_S = 5 * RATE_RAD_S  # a smaller bias cannot stand in for the Earth's level rate,
UNKNOWN_RATE_S = 10.0  # which is then taken as noise that lasts so long, until the heading is known
LEAST_COURSE_M_S = 0.05  # no velocity is surer than this, whatever its covariance says
HEADING_RESET_RAD = 5 * RAD_PER_DEG  # the sigma of a heading that is reset to one measurement


def yaw_rad(f: FilterView) -> float:
    """The vehicle's yaw."""
    return float(euler_from_quat(quat_multiply(f.attitude, f.mount))[2])


def yaw_sigma_rad(f: FilterView) -> float:
    """The sigma of the vehicle's yaw."""
    return float(f.sigmas[8]) * RAD_PER_DEG


def forward_m_s(f: FilterView) -> float:
    """The speed along the IMU's forward axis."""
    return float(np.array(ned_from_imu(f))[:, 0] @ f.vel_m_s)


def course(f: FilterView) -> tuple[float, float]:
    """The direction of travel, and the sigma with which it gives a car's heading or the opposite."""
    north_m_s, east_m_s, _ = f.vel_m_s
    own_m_s = math.sqrt(max(f.P[s.VEL, s.VEL], f.P[s.VEL + 1, s.VEL + 1]))
    sigma_m_s = math.hypot(own_m_s, f.prior[s.AXLE_X] * f.smooth[2], LEAST_COURSE_M_S)
    return math.atan2(east_m_s, north_m_s), sigma_m_s / (math.hypot(north_m_s, east_m_s) + 1e-9)


def refused_for_s(f: FilterView, aid: int) -> float:
    """For how long an aid's measurements have all failed the gate."""
    return f.aids[aid, kalman.TIME] - f.refused_s[aid]


def inflate(f: FilterView, first: int, *sigmas: float) -> None:
    """Add noise to states from `first` on."""
    for i, sigma in enumerate(sigmas, first):
        f.P[i, i] += sigma * sigma
    f.seam = max(f.seam, JUMP_SEAM)


def begin(f: FilterView, sample: kalman.Array, point: Vec, force_m_s2: Vec, tilt_rad: float) -> None:
    """Start a blank filter at an IMU sample, level with a force, facing nowhere in particular."""
    f.phase, f.seam = after(f.phase, Trigger.START_AT_FIX if f.has_fix else Trigger.START_AT_PLACE), CUT_SEAM
    f.start_s = f.time_s = f.imu_s = f.tick_s = sample[TIME]
    f.raw[:] = f.prefiltered[:] = sample[DATA : DATA + 6]
    f.smooth[3:] = force_m_s2
    f.point = point
    f.attitude = quat_from_euler(*level(np.subtract(force_m_s2, f.x[s.ACCEL_BIAS : s.ACCEL_BIAS + 3])), 0.0)
    f.linearised = f.attitude
    inflate(f, s.ATT, tilt_rad, tilt_rad)
    for state in (*range(s.GYRO_BIAS, s.GYRO_SCALE), *np.flatnonzero(f.fading)):
        open_state(f, state)
    if not f.has_fix:
        _open_scales(f)
    f.sigmas[6:8], f.sigmas[9:] = tilt_rad / RAD_PER_DEG, f.prior[s.GYRO_BIAS]
    f.earth_share = 0.0, 0.0, f.on_earth
    if f.on_earth and f.prior[s.GYRO_BIAS] < FINE_GYRO_RAD_S:
        f.walk[s.ATT : s.ATT + 2] = earth_rate_rad_s(point[0] * RAD_PER_DEG)[0] ** 2 * UNKNOWN_RATE_S


def _open_scales(f: FilterView) -> None:
    """With no heading, a scale would only learn to shrink the acceleration that points the wrong way."""
    for state in range(s.GYRO_SCALE, s.INERTIAL):
        open_state(f, state)


def turn(f: FilterView, by_rad: float, sigma_rad: float) -> None:
    """Give the filter a heading, by turning it about its antenna."""
    before_m = rotate(ned_from_imu(f), f.arm_antenna_m)
    f.attitude = f.linearised = quat_multiply(quat_from_euler(0.0, 0.0, by_rad), f.attitude)
    arm_m = rotate(ned_from_imu(f), f.arm_antenna_m)
    f.point = displaced(f.point, np.subtract(before_m, arm_m))
    about_down = np.array(matrix_from_euler(0.0, 0.0, by_rad))
    f.accel_ned_m_s2 = about_down @ f.accel_ned_m_s2
    f.phase = after(f.phase, Trigger.HEADING_SET)
    if not f.has_fix:  # the velocity was reckoned with the old heading, and nothing will refine the new one
        f.vel_m_s, f.phase = about_down @ f.vel_m_s, after(f.phase, Trigger.SETTLED)

    # What is known of the tilt turns with the vehicle. Its ties to position and velocity no longer hold.
    change, swing = np.eye(len(f.x)), np.zeros(len(f.x))
    change[s.ATT : s.NAV, s.ATT : s.NAV] = about_down
    change[s.ATT + 2, s.ATT + 2] = 0.0
    covariance = (change @ f.P @ change.T) * (f.with_position[:, None] == f.with_position)
    swing[s.ATT + 2], swing[s.POS], swing[s.POS + 1] = 1.0, arm_m[1], -arm_m[0]
    f.P = (covariance + covariance.T) / 2 + sigma_rad**2 * np.outer(swing, swing)
    if f.on_earth and not f.earth_share[0]:  # the gyro biases had taken up the Earth's level rate
        biases = np.arange(s.GYRO_BIAS, s.GYRO_BIAS + 3)
        f.P[biases, biases] = np.maximum(f.P[biases, biases], np.minimum(f.prior[biases], RATE_RAD_S) ** 2)

    _open_scales(f)
    f.earth_share, f.walk[s.ATT : s.NAV] = f.on_earth, 0.0
    f.sigmas[8], f.seam = sigma_rad / RAD_PER_DEG, CUT_SEAM
    f.headings_set += 1


def reset_heading(f: FilterView, by_rad: float, sigma_rad: float = HEADING_RESET_RAD) -> None:
    """Turn a filter that had a heading, and count the jump."""
    turn(f, by_rad, sigma_rad)
    f.reset_count, f.reset_m = f.reset_count + 1, 0.0


def settle(f: FilterView) -> None:
    """Once the heading is good, open the lever arm and the time offset, which would have soaked up its error.

    What GNSS has pinned is the antenna on its own clock, so the IMU's state takes on their variance too.
    """
    shows_time = f.fix[POINT_SIGMA] < SHARP_FIX_M or not math.isnan(f.fix[VELOCITY])
    due = f.phase == Phase.COARSE or (shows_time and not f.P[s.TIME_OFFSET, s.TIME_OFFSET])
    if not (due and yaw_sigma_rad(f) < SETTLED_RAD):
        return
    f.phase = after(f.phase, Trigger.SETTLED)
    directions = {s.LEVER + axis: -np.array(ned_from_imu(f))[:, axis] for axis in range(3)}
    if shows_time:
        directions[s.TIME_OFFSET] = -f.vel_m_s
    for state, moves_m in directions.items():
        if not f.P[state, state]:
            direction = np.zeros(len(f.x))
            direction[state], direction[s.POS : s.VEL] = 1.0, moves_m
            kalman.add_outer(f.P, direction, f.prior[state] ** 2)
