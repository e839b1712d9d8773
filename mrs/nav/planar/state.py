"""The planar filter's state and its sensors' latest readings, as plain values."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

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

STILL_S = 1.0
"""The wheels must stand this long to count as a stop."""

NEVER_S = -1e18
IMU_SILENT_S, WHEEL_SILENT_S = 1.0, 2.5

SETS = {
    "steering_odometer": {"steering", "odometer"},
    "gyro_odometer": {"gyro", "odometer"},
    "gyro_accel": {"gyro", "forward_accel"},
    "gyro_two_accels": {"gyro", "forward_accel", "sideways_accel"},
    "auto": {"gyro", "steering", "odometer", "forward_accel", "sideways_accel"},
}


class Moment(NamedTuple):
    """One instant. In the history, the first four after the time are sums that no correction touches."""

    time_s: float
    north_m: float
    east_m: float
    yaw_rad: float
    speed_m_s: float
    turn_rad_s: float
    accel_m_s2: float


@dataclass(slots=True)
class Sums:
    """Integrals over the samples since the last step."""

    time_s: float = 0.0
    north_m: float = 0.0
    east_m: float = 0.0
    forward_m: float = 0.0
    turn_rad: float = 0.0
    gyro_rad: float = 0.0
    steered_rad: float = 0.0
    sideways_m_s: float = 0.0
    speed_change_m_s: float = 0.0


@dataclass(slots=True)
class Estimate:
    """All that changes but the covariance, as plain values."""

    x: list[float] = field(default_factory=lambda: [0.0] * SIZE)
    time_s: float | None = None
    origin: tuple[float, float, float] | None = None
    in_use: list[str] = field(default_factory=list)
    wheel_m_s: float = 0.0
    """The odometer's reading, or else the integral of the accelerometer. No correction touches it."""
    smooth_m_s: float = 0.0
    accel_m_s2: float = 0.0
    turn_rad_s: float = 0.0
    still_s: float = 0.0
    driven_m: float = 0.0
    history: list[Moment] = field(default_factory=list)

    @property
    def stopped(self) -> bool:
        return self.still_s >= STILL_S


def turned(yaw_rad: float, forward: float, right: float) -> tuple[float, float]:
    """A vector in the vehicle's axes, as north and east."""
    cos, sin = math.cos(yaw_rad), math.sin(yaw_rad)
    return forward * cos - right * sin, forward * sin + right * cos


@dataclass(slots=True)
class Readings:
    """Each is held until the next one comes, or its sensor falls silent."""

    imu_s: float = NEVER_S
    gyro_rad_s: float = 0.0
    forward_m_s2: float = 0.0
    sideways_m_s2: float = 0.0
    odometer_s: float = NEVER_S
    odometer_m_s: float = 0.0
    odometer_signed: bool = False
    """It has read below zero, so it can tell direction."""
    odometer_direction: float = 1.0
    """−1 while fixes show that a vehicle whose odometer cannot tell is reversing."""
    odometer_faulty: bool = False
    """Fixes show that it is stuck or slipping."""
    steering_s: float = NEVER_S
    steering_rad: float = 0.0

    def in_use(self, sensor_set: str, time_s: float) -> set[str]:
        """The live sensors of a set: gyro before steering, and odometer before accelerometers."""
        imu = time_s - self.imu_s < IMU_SILENT_S
        allowed, live = SETS[sensor_set], set()
        if imu and "gyro" in allowed:
            live.add("gyro")
        elif time_s - self.steering_s < WHEEL_SILENT_S:
            live.add("steering")
        if time_s - self.odometer_s < WHEEL_SILENT_S and not self.odometer_faulty and "odometer" in allowed:
            live.add("odometer")
        elif imu:
            live |= {"forward_accel", "sideways_accel"}
        return live & allowed

    def curvature_rad_m(self, ratio: float, wheelbase_m: float) -> float:
        """Of a bicycle with this steering, positive to the right."""
        return -math.tan(max(-1.3, min(1.3, self.steering_rad / ratio))) / wheelbase_m
