"""Coarse alignment in the inertial frame, which swaying does not disturb."""

import math

import numpy as np

from mrs.nav.ekf.core.events import DATA, TIME
from mrs.nav.math.earth import earth_rate_rad_s
from mrs.nav.math.kalman import Array
from mrs.nav.math.rotation import Vec, level, matrix_from_euler, rotate

MAX_SWAY_RAD = 0.1  # the series for the turn holds up to this
INDEPENDENT_S = 2.0  # the sway's velocity forgets itself in about this time
RATE_SHARE, RATE_SIGMAS, MAX_RATE_SHARE = 0.05, 3.0, 0.5  # how far from the Earth's the rate found may be


def gyrocompass(samples: Array, lat_rad: float, gyro_sigma_rad_s: float) -> tuple[Vec, float, float] | None:
    """Gravity's reaction and the yaw at the first of some IMU events at rest, and the yaw's sigma.

    Seen from the axes that the body had at first, held still in space, the force f turns with the Earth:
    ḟ = Ω × f, which points east. None if the rate that this shows is not the Earth's.
    """
    steps_s = np.diff(samples[:, TIME])[:, None]
    angles, pushes = samples[1:, DATA : DATA + 3] * steps_s, samples[1:, DATA + 3 : DATA + 6] * steps_s
    turned = np.cumsum(angles, axis=0) - angles / 2
    if np.abs(turned).max() > MAX_SWAY_RAD:
        return None
    turned += np.cumsum(np.cross(turned, angles), axis=0) / 2
    swept = np.cross(turned, pushes)
    velocity = np.cumsum(pushes + swept + np.cross(turned, swept) / 2, axis=0)

    # ∫f dt = v₀ + f₀ t + ḟ t² / 2
    times_s = samples[1:, TIME] - samples[0, TIME]
    fit = np.polynomial.polynomial.polyfit(times_s, velocity, 2)
    force, drift = fit[1], 2 * fit[2]
    sway_m_s = np.std(velocity - np.polynomial.polynomial.polyval(times_s, fit).T)
    fit_sigma = sway_m_s * math.sqrt(720 * INDEPENDENT_S / times_s[-1] ** 5)  # of a parabola's curvature

    north, east, _ = rotate(matrix_from_euler(*level(force), 0.0), drift)
    gravity = float(np.linalg.norm(force))
    expected = gravity * earth_rate_rad_s(lat_rad)[0]
    sigma_rad = math.hypot(fit_sigma, gravity * gyro_sigma_rad_s) / expected
    if abs(math.hypot(north, east) / expected - 1) > min(
        RATE_SHARE + RATE_SIGMAS * sigma_rad, MAX_RATE_SHARE
    ):
        return None
    return force, math.atan2(north, east), sigma_rad
