"""The rare changes that Python makes to a filter: starting it, turning it, opening states, easing it."""

import math

import numpy as np

from mrs.nav.ekf import state as s
from mrs.nav.ekf.events import DATA, POINT_SIGMA, TIME, VELOCITY
from mrs.nav.ekf.fusion import open_state
from mrs.nav.ekf.state import FilterView, ned_from_imu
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

SETTLED_RAD, SHARP_FIX_M = 4 * RAD_PER_DEG, 0.5
UNSTEERED_DOUBT, UNSETTLED_DOUBT = 1.5, 0.1
"""The share of the level acceleration that is taken as noise with no heading, and with a rough one."""


def yaw_rad(f: FilterView) -> float:
    """The vehicle's yaw."""
    return float(euler_from_quat(quat_multiply(f.attitude, f.mount))[2])


def yaw_sigma_rad(f: FilterView) -> float:
    """The sigma of the vehicle's yaw."""
    return float(f.sigmas[8]) * RAD_PER_DEG


def inflate(f: FilterView, first: int, *sigmas: float) -> None:
    """Add noise to states from `first` on."""
    for i, sigma in enumerate(sigmas, first):
        f.P[i, i] += sigma * sigma
    f.seam = max(f.seam, s.JUMP_SEAM)


def begin(f: FilterView, sample: kalman.Array, point: Vec, force_m_s2: Vec, tilt_rad: float) -> None:
    """Start a blank filter at an IMU sample, level with a force, facing nowhere in particular."""
    f.started, f.seam = True, s.CUT_SEAM
    f.time_s = f.imu_s = f.tick_s = sample[TIME]
    f.raw[:] = f.prefiltered[:] = sample[DATA : DATA + 6]
    f.smooth[3:] = force_m_s2
    f.point = point
    f.attitude = quat_from_euler(*level(np.subtract(force_m_s2, f.x[s.ACCEL_BIAS : s.ACCEL_BIAS + 3])), 0.0)
    f.linearised = f.attitude
    inflate(f, s.ATT, tilt_rad, tilt_rad)
    inflate(f, s.GYRO_BIAS, *f.prior[s.GYRO_BIAS : s.GYRO_SCALE])
    inflate(f, s.FIX_BIAS, *f.prior[s.FIX_BIAS : s.LEVER])
    inflate(f, s.DEVIATION, f.prior[s.DEVIATION])
    f.sigmas[6:8], f.sigmas[9:] = tilt_rad / RAD_PER_DEG, f.prior[s.GYRO_BIAS]
    f.earth_share = 0.0, 0.0, f.on_earth
    if f.on_earth and f.prior[s.GYRO_BIAS] < 5 * RATE_RAD_S:  # no bias could stand in for the Earth's rate
        f.walk[s.ATT : s.ATT + 2] = earth_rate_rad_s(point[0] * RAD_PER_DEG)[0] ** 2 * 10.0


def open_scales(f: FilterView) -> None:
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
    if f.steered and not f.has_fix:
        f.vel_m_s = about_down @ f.vel_m_s

    # What is known of the tilt turns with the vehicle. Its ties to position and velocity no longer hold.
    change = np.eye(s.STATES)
    change[s.ATT : s.NAV, s.ATT : s.NAV] = about_down
    change[s.ATT + 2, s.ATT + 2] = 0.0
    placed = np.isin(np.arange(s.STATES), [*range(s.ATT), *range(s.FIX_BIAS, s.LEVER)])
    covariance = (change @ f.P @ change.T) * (placed[:, None] == placed)
    swing = np.zeros(s.STATES)
    swing[s.ATT + 2], swing[s.POS], swing[s.POS + 1] = 1.0, arm_m[1], -arm_m[0]
    f.P = (covariance + covariance.T) / 2 + sigma_rad**2 * np.outer(swing, swing)
    if f.on_earth and not f.earth_share[0]:  # the gyro biases had taken up the Earth's level rate
        biases = np.arange(s.GYRO_BIAS, s.GYRO_BIAS + 3)
        f.P[biases, biases] = np.maximum(f.P[biases, biases], np.minimum(f.prior[biases], RATE_RAD_S) ** 2)

    open_scales(f)
    f.steered = f.aligned = True
    f.earth_share, f.walk[s.ATT : s.NAV] = f.on_earth, 0.0
    f.force_doubt = UNSETTLED_DOUBT if f.has_fix else 0.0
    f.sigmas[8], f.seam = sigma_rad / RAD_PER_DEG, s.CUT_SEAM
    f.fused_s[f.fused_s > f.time_s - 0.25] = f.time_s - 0.3  # so that `zero_turn` takes hold of the new yaw


def settle(f: FilterView) -> None:
    """Open the lever arm and the time offsets, which would soak up a heading error if opened sooner.

    What GNSS has pinned is the antenna on its own clock, so the IMU's state takes on their doubt too.
    """
    f.force_doubt = 0.0
    directions = {s.LEVER + axis: -np.array(ned_from_imu(f))[:, axis] for axis in range(3)}
    if _shows_time(f):
        directions |= {s.TIME_OFFSET: -f.vel_m_s, s.VELOCITY_LAG: np.zeros(3)}
    for state, moves_m in directions.items():
        if not f.P[state, state]:
            direction = np.zeros(s.STATES)
            direction[state], direction[s.POS : s.VEL] = 1.0, moves_m
            kalman.add_outer(f.P, direction, f.prior[state] ** 2)


def may_settle(f: FilterView) -> bool:
    """Whether the heading is good enough, and there is something that the fixes could now show."""
    due = f.force_doubt or (_shows_time(f) and not f.P[s.TIME_OFFSET, s.TIME_OFFSET])
    return bool(due) and yaw_sigma_rad(f) < SETTLED_RAD


def _shows_time(f: FilterView) -> bool:
    """Coarse positions alone say less about time than the filter's own errors of velocity seem to."""
    return bool(f.fix[POINT_SIGMA] < SHARP_FIX_M or not math.isnan(f.fix[VELOCITY]))


def course(f: FilterView) -> tuple[float, float]:
    """The direction of travel, and the sigma with which it gives a car's heading or the opposite."""
    speed_m_s = math.hypot(f.vel_m_s[0], f.vel_m_s[1])
    doubt_m_s = math.sqrt(max(f.P[s.VEL, s.VEL], f.P[s.VEL + 1, s.VEL + 1]))
    swing_m_s = f.prior[s.AXLE_X] * f.smooth[2]
    return math.atan2(f.vel_m_s[1], f.vel_m_s[0]), math.hypot(doubt_m_s, swing_m_s, 0.05) / (speed_m_s + 1e-9)


def forward_m_s(f: FilterView) -> float:
    """The speed along the IMU's forward axis."""
    return float(np.array(ned_from_imu(f))[:, 0] @ f.vel_m_s)
