"""The planar filter's state vector, and how little is known of it at the start."""

import math

import numpy as np

from mrs.config.vehicle import Grade, Vehicle
from mrs.nav.kalman import Array

SIZE = 17
(
    NORTH, EAST,  # m, of the control point from the origin, which moves up to it at each step
    YAW,  # rad
    SPEED,  # m/s; while an odometer is in use, only what that misses
    GYRO_BIAS, GYRO_SCALE,  # turn rate = (1 + scale) (gyro − bias)
    ODOMETER_SCALE, ODOMETER_LAG,  # speed = (1 + scale) (odometer + lag · its rate of change)
    STEERING_ZERO, STEERING_SCALE,  # tan(wheel angle) = (1 + scale) tan(steering / ratio) − zero
    FORWARD_BIAS, SIDEWAYS_BIAS,  # m/s², of the accelerometers: mostly gravity, on a slope or a bank
    AXLE, SLIP,  # sideways speed = turn rate · (axle + slip · speed), in m and s
    VELOCITY_LAG,  # s, by which a receiver's velocity trails its position
    WANDER_NORTH, WANDER_EAST,  # the slow part of a receiver's error, in its own stated sigmas
) = range(SIZE)  # fmt: skip

LASTING = (GYRO_SCALE, ODOMETER_SCALE, ODOMETER_LAG, STEERING_ZERO, STEERING_SCALE, AXLE, SLIP)
"""What is the same after the vehicle has been switched off."""

WANDER_SHARE, WANDER_S = 0.85, 60.0
"""This much of a fix's stated sigma is taken to be an error that persists for so long."""

# The yaw gyro's bias at turn-on (rad/s), and the random walk of that bias (rad/s/√s).
GYRO: dict[Grade, tuple[float, float]] = {
    "consumer": (math.radians(1.0), 3e-5),
    "industrial": (math.radians(0.2), 1e-5),
    "tactical": (math.radians(0.02), 3e-6),
    "navigation": (math.radians(0.005), 1e-6),
}


def first_covariance(vehicle: Vehicle) -> Array:
    """The uncertainty before any measurement. Position and yaw get theirs when they are first set."""
    sigmas = np.zeros(SIZE)
    sigmas[[SPEED, GYRO_BIAS, GYRO_SCALE]] = 10.0, GYRO[vehicle.imu.grade][0], 0.015
    sigmas[[ODOMETER_SCALE, ODOMETER_LAG]] = 0.04, 0.15
    sigmas[[STEERING_ZERO, STEERING_SCALE]] = math.radians(0.3), 0.25
    sigmas[[FORWARD_BIAS, SIDEWAYS_BIAS]] = 0.6, 0.4
    sigmas[[AXLE, SLIP, VELOCITY_LAG]] = 1.0, 0.05, 0.1
    sigmas[[WANDER_NORTH, WANDER_EAST]] = WANDER_SHARE
    return np.diag(sigmas**2)
