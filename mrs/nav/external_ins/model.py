"""The Kalman filter on an inertial navigator's nine errors: position, velocity and tilt, north-east-down.

Errors are true minus indicated, with C = exp([φ]×) Ĉ. With `learn_accel_bias` the accelerometers' three
biases, in the vehicle's axes, follow them.
"""

import math
from typing import Any

import numpy as np

from mrs.nav.external_ins.indicated import Indicated
from mrs.nav.external_ins.settings import MapsFilterSettings
from mrs.nav.math import earth
from mrs.nav.math.kalman import Aid, Array
from mrs.nav.math.rotation import matrix_from_quat, skew
from mrs.units import STANDARD_GRAVITY_M_S2

POS, VEL, TILT, BIAS = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)
NAMES = (
    *(f"ins_error_{name.format(axis)}" for name in ("{}_m", "vel_{}_m_s", "tilt_{}_rad") for axis in "ned"),
    *(f"accel_bias_{axis}_m_s2" for axis in "xyz"),
)

# A sensor error that has no state stands in as a random walk, which grows as large in this time as the error
# itself would make it.
ACCEL_WALK_S = 30.0  # about the time between turns, each of which swings the bias round
LEARNED_ACCEL_WALK_S = 1.0
VERTICAL_WALK_S = 100.0  # no tilt can stand in for the vertical bias
GYRO_WALK_S = 600.0
BIAS_WALK_S = 36_000.0
GRAVITY_TILT_RAD_SQRT_M = 1e-7  # the plumb line wanders by some arc seconds in ten kilometres


def dynamics(now: Indicated, states: int) -> Array:
    """F in ẋ = F x."""
    lat_rad, height_m, vel_m_s = math.radians(now.point[0]), now.point[2], now.vel_m_s
    north_m, east_m = earth.radii_m(lat_rad, height_m)
    gravity_m_s2 = earth.gravity_m_s2(lat_rad, height_m)
    earth_rate = np.array(earth.earth_rate_rad_s(lat_rad))
    frame_rate = earth_rate + earth.transport_rate_rad_s(lat_rad, height_m, vel_m_s)
    coriolis = skew(earth_rate + frame_rate)
    force_m_s2 = now.accel_m_s2 + coriolis @ vel_m_s - (0.0, 0.0, gravity_m_s2)

    F = np.zeros((len(NAMES), len(NAMES)))
    F[POS, VEL] = np.eye(3)
    # δv̇ = −[f]× φ − [2ω_ie + ω_en]× δv + δg − C b
    F[VEL, TILT] = -skew(force_m_s2)
    F[VEL, VEL] = -coriolis
    F[VEL, POS][2, 2] = 2 * gravity_m_s2 / east_m  # gravity grows downwards
    F[VEL, BIAS] = -np.array(matrix_from_quat(now.attitude))
    # φ̇ = −[ω_in]× φ − δω_ie − δω_en; the last term closes the Schuler loop
    F[TILT, TILT] = -skew(frame_rate)
    F[TILT, 0] = -earth_rate[2] / north_m, 0.0, earth_rate[0] / north_m
    F[TILT, VEL] = (0, -1 / east_m, 0), (1 / north_m, 0, 0), (0, math.tan(lat_rad) / east_m, 0)
    return F[:states, :states]


def transition(F: Array, step_s: float) -> Array:
    """exp(F Δt), to second order."""
    A = F * step_s
    return np.eye(len(F)) + A + 0.5 * A @ A


def added_variance(settings: MapsFilterSettings, step_s: float, distance_m: float) -> Array:
    """The diagonal of Q for one step."""
    walk_s = LEARNED_ACCEL_WALK_S if settings.learn_accel_bias else ACCEL_WALK_S
    velocity = settings.accel_bias_m_s2**2 * step_s * np.array([walk_s, walk_s, VERTICAL_WALK_S])
    bias = [settings.accel_bias_m_s2**2 * step_s / BIAS_WALK_S] * 3 * settings.learn_accel_bias
    drift = settings.gyro_bias_rad_s**2 * GYRO_WALK_S * step_s
    level = drift + GRAVITY_TILT_RAD_SQRT_M**2 * distance_m
    return np.array([1e-6 * step_s] * 3 + [*velocity, level, level, drift, *bias])


def start_variance(settings: MapsFilterSettings, lat_rad: float) -> Array:
    """The diagonal of P for a navigator that levelled and gyrocompassed itself some time ago."""
    level_rad = 5 * settings.accel_bias_m_s2 / STANDARD_GRAVITY_M_S2
    heading_rad = 3 * settings.gyro_bias_rad_s / (earth.RATE_RAD_S * max(math.cos(lat_rad), 0.05))
    bias_m_s2 = [2 * settings.accel_bias_m_s2] * 3 * settings.learn_accel_bias
    return np.array([100.0] * 3 + [0.5] * 3 + [level_rad, level_rad, min(heading_rad, 0.03), *bias_m_s2]) ** 2


class ErrorFilter:
    """The estimate `x`, its covariance, and the record of each aid."""

    def __init__(self, settings: MapsFilterSettings) -> None:
        self._settings = settings
        self.aids = {"gnss_position": Aid(), "gnss_velocity": Aid(), "zero_velocity": Aid()}
        self.start(0.0)

    def start(self, lat_deg: float) -> None:
        """Know no more than of any navigator that has aligned itself."""
        self.covariance = self._first_covariance(lat_deg)
        self.x = np.zeros(len(self.covariance))

    def inflate(self, lat_deg: float) -> None:
        """Keep the estimate, but add the uncertainty of the start."""
        self.covariance += self._first_covariance(lat_deg)

    def propagate(self, now: Indicated, step_s: float, distance_m: float) -> None:
        """Let the errors grow over the step that led to a solution."""
        phi = transition(dynamics(now, len(self.x)), step_s)
        self.x = phi @ self.x
        self.covariance = phi @ self.covariance @ phi.T
        self.covariance += np.diag(added_variance(self._settings, step_s, distance_m))

    def rows(self, part: slice) -> Array:
        """The Jacobian of some of the errors themselves."""
        return np.eye(len(self.x))[part]

    def fuse(self, aid: str, time_s: float, seen: Array, jacobian: Array, sigma: Any) -> bool:
        """Take a measurement of the errors, and say whether it passed the gate."""
        change = self.aids[aid].update(time_s, self.covariance, seen - jacobian @ self.x, jacobian, sigma)
        if change is not None:
            self.x += change
        return change is not None

    def set_position(self, error_m: Array, sigma_m: Array) -> None:
        """Start the position's error afresh, with no tie to the others."""
        self.x[POS] = error_m
        self.covariance[POS, :] = self.covariance[:, POS] = 0.0
        self.covariance[POS, POS] = np.diag(sigma_m**2)

    def _first_covariance(self, lat_deg: float) -> Array:
        return np.diag(start_variance(self._settings, math.radians(lat_deg)))
