"""How little is known of the planar state at the start, and how its errors grow in a step."""

import math

import numpy as np

from mrs.config.vehicle import Grade, Vehicle
from mrs.nav.math.kalman import Array
from mrs.nav.planar import state as s
from mrs.nav.planar.settings import ReckoningSettings
from mrs.nav.planar.state import Estimate, Sums

# Random walks. Those per metre come from the road: its slopes and banks, and the tyres' grip on it.
YAW_RAD_RTS = 4e-4
YAW_RAD_RTRAD = 3e-3
STEERED_YAW_RAD_RTM, STEERED_YAW_RAD_RTRAD = 6e-4, 2e-2
STEERING_ZERO_RAD_RTM = 2e-5
ODOMETER_SCALE_RTM = 5e-5
ODOMETER_MISS_M_S, ODOMETER_MISS_S = 0.04, 1.0
SIDEWAYS_M_RTM = 0.01
ACCEL_M_S_RTS, ACCEL_BIAS_M_S2_RTS, SLOPE_M_S2_RTM = 0.06, 0.003, 0.035
BLIND_YAW_RAD_RTS, BLIND_SPEED_M_S_RTS = 0.2, 1.5

# The yaw gyro's bias at turn-on (rad/s), and the random walk of that bias (rad/s/√s).
YAW_GYRO: dict[Grade, tuple[float, float]] = {
    "consumer": (math.radians(1.0), 3e-5),
    "industrial": (math.radians(0.2), 1e-5),
    "tactical": (math.radians(0.02), 3e-6),
    "navigation": (math.radians(0.005), 1e-6),
}


def first_covariance(vehicle: Vehicle) -> Array:
    """The uncertainty before any measurement. Position and yaw get theirs when they are first set."""
    sigmas = np.zeros(s.SIZE)
    sigmas[[s.SPEED, s.GYRO_BIAS, s.GYRO_SCALE]] = 10.0, YAW_GYRO[vehicle.imu.grade][0], 0.015
    sigmas[[s.ODOMETER_SCALE, s.ODOMETER_LAG]] = 0.04, 0.15
    sigmas[[s.STEERING_ZERO, s.STEERING_SCALE]] = math.radians(0.3), 0.25
    sigmas[[s.FORWARD_BIAS, s.SIDEWAYS_BIAS]] = 0.6, 0.4
    sigmas[[s.AXLE, s.SLIP, s.VELOCITY_LAG]] = 1.0, 0.05, 0.1
    sigmas[[s.WANDER_NORTH, s.WANDER_EAST]] = s.WANDER_SHARE
    return np.diag(sigmas**2)


def speed_row(now: Estimate, speed_m_s: float, accel_m_s2: float) -> Array:
    """The derivative of forward speed by the state."""
    row = np.zeros(s.SIZE)
    row[s.SPEED] = 1.0
    if "odometer" in now.in_use:
        row[s.ODOMETER_SCALE], row[s.ODOMETER_LAG] = speed_m_s, accel_m_s2
    return row


def transition_and_noise(
    now: Estimate, sums: Sums, settings: ReckoningSettings, grade: Grade
) -> tuple[Array, Array]:
    """Φ and Q of the step that led to `now`."""
    dt = sums.time_s
    distance_m, turned_rad = abs(sums.forward_m), abs(sums.turn_rad)
    f, q = np.eye(s.SIZE), np.zeros(s.SIZE)

    turn = np.zeros(s.SIZE)  # ∂(change of yaw)/∂x
    forward = dt * speed_row(now, sums.forward_m / dt, now.accel_m_s2)  # ∂(distance)/∂x
    if "gyro" in now.in_use:
        if not now.stopped:
            turn[s.GYRO_BIAS], turn[s.GYRO_SCALE] = -dt, sums.turn_rad
            q[s.YAW] = YAW_RAD_RTS**2 * dt + YAW_RAD_RTRAD**2 * turned_rad
    elif "steering" in now.in_use:
        turn += forward * (sums.turn_rad / sums.forward_m if sums.forward_m else 0.0)
        turn[s.STEERING_ZERO] = -sums.forward_m / settings.wheelbase_m
        turn[s.STEERING_SCALE] = sums.steered_rad
        q[s.YAW] = STEERED_YAW_RAD_RTM**2 * distance_m + STEERED_YAW_RAD_RTRAD**2 * turned_rad
    elif not now.stopped:
        q[s.YAW] = BLIND_YAW_RAD_RTS**2 * dt
    q[s.YAW] *= settings.turn_noise_scale**2
    q[s.GYRO_BIAS] = (YAW_GYRO[grade][1] * settings.bias_noise_scale) ** 2 * dt
    q[s.STEERING_ZERO] = (STEERING_ZERO_RAD_RTM * settings.bias_noise_scale) ** 2 * distance_m

    if "odometer" in now.in_use:
        f[s.SPEED, s.SPEED] = kept = math.exp(-dt / ODOMETER_MISS_S)
        q[s.SPEED] = ODOMETER_MISS_M_S**2 * (1 - kept * kept) * (not now.stopped)
    elif "forward_accel" in now.in_use:
        f[s.SPEED, s.FORWARD_BIAS], forward[s.FORWARD_BIAS] = -dt, -dt * dt / 2
        q[s.SPEED] = ACCEL_M_S_RTS**2 * dt
        q[s.FORWARD_BIAS] = ACCEL_BIAS_M_S2_RTS**2 * dt + SLOPE_M_S2_RTM**2 * distance_m
        q[s.SIDEWAYS_BIAS] = q[s.FORWARD_BIAS]
    else:
        q[s.SPEED] = BLIND_SPEED_M_S_RTS**2 * dt
    q[s.ODOMETER_SCALE] = ODOMETER_SCALE_RTM**2 * distance_m
    q[[s.SPEED, s.ODOMETER_SCALE, s.FORWARD_BIAS]] *= settings.speed_noise_scale**2

    right = turn * sums.forward_m / 2  # ∂(sideways move)/∂x
    right[s.AXLE], right[s.SLIP] = sums.turn_rad, sums.turn_rad * sums.forward_m / dt
    middle_rad = now.x[s.YAW] - sums.turn_rad / 2
    cos, sin = math.cos(middle_rad), math.sin(middle_rad)
    f[s.YAW] += turn
    f[s.NORTH] += cos * forward - sin * right
    f[s.EAST] += sin * forward + cos * right
    f[s.NORTH, s.YAW], f[s.EAST, s.YAW] = -sums.east_m, sums.north_m
    # Within a long step, the noise of speed and yaw reaches position too.
    within_m2 = (q[s.SPEED] * dt * dt + q[s.YAW] * distance_m**2) / 3
    q[s.NORTH] = q[s.EAST] = SIDEWAYS_M_RTM**2 * distance_m + within_m2
    kept = math.exp(-dt / s.WANDER_S)
    f[s.WANDER_NORTH, s.WANDER_NORTH] = f[s.WANDER_EAST, s.WANDER_EAST] = kept
    q[s.WANDER_NORTH] = q[s.WANDER_EAST] = s.WANDER_SHARE**2 * (1 - kept * kept)
    return f, np.diag(q)
