"""A navigator's own solution, as vectors in the vehicle's terms."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrs.nav.inputs import MAX_RATE_RAD_S
from mrs.nav.math import earth
from mrs.nav.math.kalman import Array
from mrs.nav.math.rotation import (
    Quat,
    Vec,
    cross,
    matrix_from_quat,
    quat_from_euler,
    quat_inverse,
    quat_multiply,
    rotate,
    rotvec_from_quat,
)
from mrs_messages import InsSolution


@dataclass
class Indicated:
    """One solution. The acceleration is the mean since the solution before; attitude is the vehicle's."""

    time_s: float
    point: Vec
    vel_m_s: Array
    accel_m_s2: Array
    attitude: Quat
    rate_rad_s: Vec

    @classmethod
    def of(cls, ins: InsSolution, mounting: Quat, before: "Indicated | None") -> "Indicated":
        """`mounting` turns the navigator's axes into the vehicle's."""
        own = quat_from_euler(*map(math.radians, (ins.roll_deg, ins.pitch_deg, ins.yaw_deg)))
        attitude = quat_multiply(own, quat_inverse(mounting))
        vel_m_s = np.array([ins.vel_n_m_s, ins.vel_e_m_s, ins.vel_d_m_s])
        accel_m_s2, rate_rad_s = np.zeros(3), np.zeros(3)
        if before:
            step_s = ins.time_s - before.time_s
            accel_m_s2 = (vel_m_s - before.vel_m_s) / step_s
            turn = quat_multiply(quat_inverse(before.attitude), attitude)
            rate_rad_s = np.array(rotvec_from_quat(turn)) / step_s
        rates = (ins.rate_x_rad_s, ins.rate_y_rad_s, ins.rate_z_rad_s)
        if all(rate is not None and abs(rate) <= MAX_RATE_RAD_S for rate in rates):
            rate_rad_s = np.array(rotate(matrix_from_quat(mounting), rates))
        point = (ins.lat_deg, ins.lon_deg, ins.height_m)
        return cls(ins.time_s, point, vel_m_s, accel_m_s2, attitude, rate_rad_s)

    def plain(self) -> list[Any]:
        """Its fields as JSON values."""
        return [np.asarray(value).tolist() for value in vars(self).values()]

    @classmethod
    def from_plain(cls, values: list[Any]) -> "Indicated":
        return cls(values[0], *map(np.array, values[1:]))

    def jump_m(self, before: "Indicated") -> Array:
        """The part of the move since `before` that the velocities do not explain."""
        travel_m = 0.5 * (self.vel_m_s + before.vel_m_s) * (self.time_s - before.time_s)
        return np.array(earth.offset_ned_m(before.point, self.point)) - travel_m

    def lever(self, arm_m: Vec, ahead_s: float = 0.0) -> tuple[Array, Array]:
        """Where a point of the vehicle is from the indicated position, and its velocity, `ahead_s` later."""
        ned_from_body = np.array(matrix_from_quat(self.attitude))
        swing_m_s = ned_from_body @ cross(self.rate_rad_s, arm_m)
        vel_m_s = self.vel_m_s + swing_m_s
        travel_m = (vel_m_s + 0.5 * self.accel_m_s2 * ahead_s) * ahead_s
        return ned_from_body @ arm_m + travel_m, vel_m_s + self.accel_m_s2 * ahead_s
