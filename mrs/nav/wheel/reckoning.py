"""The wheel's position, ṗ = C (speed, 0, 0), and the filter that keeps the attitude C level.

Accelerometers never move the position. They are integrated to a velocity only to compare it with the
wheel's: a tilt leaks gravity into that velocity, and so shows itself, even while speeding up or turning.
Errors are true minus estimated, with C = exp([φ]×) Ĉ.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from mrs.nav.imu_grades import ImuFigures
from mrs.nav.math.earth import RATE_RAD_S
from mrs.nav.math.kalman import Aid, Array
from mrs.nav.math.rotation import matrix_from_quat, quat_from_rotvec, quat_multiply, skew
from mrs.units import STANDARD_GRAVITY_M_S2

STATES = 15
POS, VEL, ATT, GYRO_BIAS, ACCEL_BIAS = (slice(first, first + 3) for first in range(0, STATES, 3))
WHEEL_SIGMA_M_S = 0.03
WHEEL_SIGMA_SHARE = 0.01
BUMPS_M_S2_RTHZ = 5e-3


@dataclass
class Reckoning:
    """The state is a vector in the order of the errors, whose ATT part stays zero, and a quaternion."""

    imu: ImuFigures
    quaternion: Array
    state: Array = field(default_factory=lambda: np.zeros(STATES))
    covariance: Array = field(default_factory=lambda: np.zeros((STATES, STATES)))

    def __post_init__(self) -> None:
        self.ned_from_body = np.array(matrix_from_quat(self.quaternion))
        self._begin_interval()

    def start(self, tilt_sigma_rad: float, vel_sigma_m_s: float) -> None:
        """Set the covariance after levelling, which turned the accelerometers' bias into tilt."""
        sigmas = np.zeros(STATES)
        sigmas[VEL], sigmas[ATT] = vel_sigma_m_s, (tilt_sigma_rad, tilt_sigma_rad, 0.0)
        # Where the heading is wrong or unknown, the gyros' bias must take up the Earth's rate.
        sigmas[GYRO_BIAS] = math.hypot(self.imu.gyro_bias_rad_s, RATE_RAD_S)
        sigmas[ACCEL_BIAS] = self.imu.accel_bias_m_s2
        mixing = np.eye(STATES)
        mixing[ATT, ACCEL_BIAS] = skew((0.0, 0.0, -1 / STANDARD_GRAVITY_M_S2)) @ self.ned_from_body
        self.covariance = mixing * sigmas**2 @ mixing.T

    def advance(self, step_s: float, rate_rad_s: Array, force_m_s2: Array, gravity_m_s2: float) -> None:
        """Take one IMU sample, whose biases and Earth rate are already removed."""
        before = self.ned_from_body
        self._set(quat_multiply(self.quaternion.tolist(), quat_from_rotvec((rate_rad_s * step_s).tolist())))
        kick_m_s = (before + self.ned_from_body) @ force_m_s2 * (step_s / 2)
        self.state[VEL] += kick_m_s
        self.state[VEL.stop - 1] += gravity_m_s2 * step_s
        self.interval_s += step_s
        self._kick_m_s += kick_m_s
        self._turned_rad += math.hypot(*rate_rad_s) * step_s

    def roll(self, distance_m: float) -> None:
        """Move the wheel along the forward axis."""
        step_m = self.ned_from_body[:, 0] * distance_m
        self.state[POS] += step_m
        self._moved_m += step_m

    def propagate(self) -> None:
        """Carry the covariance over the samples since the last call."""
        step_s, imu = self.interval_s, self.imu
        change = np.zeros((STATES, STATES))
        change[POS, ATT] = -skew(self._moved_m)  # a wrong attitude sends the wheel the wrong way
        change[VEL, ATT] = -skew(self._kick_m_s)  # a tilt leaks specific force into velocity
        change[VEL, ACCEL_BIAS] = change[ATT, GYRO_BIAS] = -self.ned_from_body * step_s
        transition = np.eye(STATES) + change + change @ change / 2
        white = (0.0, imu.accel_noise_m_s2_rthz + BUMPS_M_S2_RTHZ, imu.gyro_noise_rad_s_rthz)
        instabilities = np.array([imu.gyro_bias_instability_rad_s, imu.accel_bias_instability_m_s2])
        added = np.repeat([*white, *instabilities * math.sqrt(2 / imu.bias_time_s)], 3) ** 2 * step_s
        added[ATT] += (imu.gyro_scale / 3) ** 2 * self._turned_rad  # most turns are undone, their errors too
        self.covariance = transition @ self.covariance @ transition.T + np.diag(added)
        self._begin_interval()

    def inflate(self, part: slice, sigma: float) -> None:
        """Admit an error of this size that the model does not know of."""
        self.covariance[part, part] += sigma**2 * np.eye(3)

    def fuse_wheel(self, aid: Aid, time_s: float, imu_vel_body_m_s: Array) -> None:
        """Compare the accelerometers' velocity with the one that the wheel gives the IMU."""
        jacobian = np.zeros((3, STATES))
        jacobian[:, VEL] = self.ned_from_body.T
        jacobian[:, ATT] = self.ned_from_body.T @ skew(self.state[VEL])
        residual = imu_vel_body_m_s - self.state[VEL] @ self.ned_from_body
        sigma_m_s = WHEEL_SIGMA_M_S + WHEEL_SIGMA_SHARE * abs(imu_vel_body_m_s[0])
        if not self._fuse(aid, time_s, residual, jacobian, sigma_m_s):
            self.inflate(VEL, math.hypot(*residual))  # after a bump, blame the velocity and not the tilt

    def fuse_rest(self, aid: Aid, time_s: float, rate_rad_s: Array, sigma_rad_s: Array) -> bool:
        """At rest, the rate that is left is the error of the gyros' bias."""
        jacobian = np.zeros((3, STATES))
        jacobian[:, GYRO_BIAS] = np.eye(3)
        return self._fuse(aid, time_s, rate_rad_s - self.state[GYRO_BIAS], jacobian, sigma_rad_s)

    def _fuse(self, aid: Aid, time_s: float, residual: Array, jacobian: Array, sigma: Array | float) -> bool:
        error = aid.update(time_s, self.covariance, residual, jacobian, sigma)
        if error is None:
            return False
        self._set(quat_multiply(quat_from_rotvec(error[ATT]), self.quaternion))
        error[ATT] = 0.0
        self.state += error
        return True

    def _set(self, quaternion: tuple[float, ...]) -> None:
        self.quaternion = np.array(quaternion) / math.hypot(*quaternion)
        self.ned_from_body = np.array(matrix_from_quat(self.quaternion.tolist()))

    def _begin_interval(self) -> None:
        self.interval_s = self._turned_rad = 0.0
        self._kick_m_s, self._moved_m = np.zeros(3), np.zeros(3)
