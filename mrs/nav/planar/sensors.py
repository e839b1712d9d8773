"""The latest reading of each dead-reckoning sensor, and which of them are in use."""

import math
from dataclasses import dataclass

NEVER_S = -1e18
IMU_SILENT_S, WHEEL_SILENT_S = 1.0, 2.5

SETS = {
    "steering_odometer": {"steering", "odometer"},
    "gyro_odometer": {"gyro", "odometer"},
    "gyro_accel": {"gyro", "forward_accel"},
    "gyro_two_accels": {"gyro", "forward_accel", "sideways_accel"},
    "auto": {"gyro", "steering", "odometer", "forward_accel", "sideways_accel"},
}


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
    odometer_doubted: bool = False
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
        if time_s - self.odometer_s < WHEEL_SILENT_S and not self.odometer_doubted and "odometer" in allowed:
            live.add("odometer")
        elif imu:
            live |= {"forward_accel", "sideways_accel"}
        return live & allowed

    def curvature_rad_m(self, ratio: float, wheelbase_m: float) -> float:
        """Of a bicycle with this steering, positive to the right."""
        return -math.tan(max(-1.3, min(1.3, self.steering_rad / ratio))) / wheelbase_m
