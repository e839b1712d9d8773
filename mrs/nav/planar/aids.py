"""What each measurement says about the state, and the update with it: by the Kalman gain, or by weights."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mrs.nav.math.earth import RATE_RAD_S, offset_ned_m
from mrs.nav.math.kalman import Aid, Array
from mrs.nav.planar import state as s
from mrs.nav.planar.model import speed_row
from mrs.nav.planar.reception import PlanarFix
from mrs.nav.planar.reckoning import Reckoner
from mrs.nav.planar.state import Moment, Sums, turned
from mrs_messages import RoadMatch

LEAN_M = 0.04
"""An antenna on the roof sways by this much, which a model in the plane cannot know."""
REST_RAD_RTS = 1e-3
STRAIGHT_RAD_S = 0.05
SIDEWAYS_M_S_RTS, BODY_ROLL = 0.15, 0.15


class Observation(NamedTuple):
    residual: Array
    jacobian: Array
    sigma: Array


def _from_origin_m(reckoner: Reckoner, lat_deg: float, lon_deg: float) -> tuple[float, float]:
    """North and east of a place, on the axes of the state."""
    north_m, east_m, _ = offset_ned_m(reckoner.now.origin, (lat_deg, lon_deg, 0.0))
    return float(north_m), float(east_m)


def position(reckoner: Reckoner, then: Moment, fix: PlanarFix) -> Observation:
    """The antenna's north and east."""
    x, sigma_m, h = reckoner.now.x, fix.sigma_m, np.zeros((2, s.SIZE))
    arm_n_m, arm_e_m = turned(then.yaw_rad, *fix.antenna_m)
    north_m, east_m = then.north_m + arm_n_m, then.east_m + arm_e_m
    h[0, s.NORTH] = h[1, s.EAST] = 1.0
    h[:, s.YAW] = x[s.EAST] - east_m, north_m - x[s.NORTH]
    h[0, s.WANDER_NORTH], h[1, s.WANDER_EAST] = sigma_m
    predicted = north_m + sigma_m[0] * x[s.WANDER_NORTH], east_m + sigma_m[1] * x[s.WANDER_EAST]
    white_m = np.hypot(math.sqrt(1 - s.WANDER_SHARE**2) * np.array(sigma_m), LEAN_M)
    return Observation(np.subtract(_from_origin_m(reckoner, fix.lat_deg, fix.lon_deg), predicted), h, white_m)


def velocity(reckoner: Reckoner, then: Moment, fix: PlanarFix) -> Observation:
    """The antenna's velocity, forward and to the right; `then` is when the receiver's velocity was true."""
    assert fix.vel_m_s
    speed_m_s, turn_rad_s, antenna_m = then.speed_m_s, then.turn_rad_s, fix.antenna_m
    forward_m_s = speed_m_s - turn_rad_s * antenna_m[1]
    right_m_s = reckoner.sideways_m_s(speed_m_s, turn_rad_s) + turn_rad_s * antenna_m[0]
    h = np.zeros((2, s.SIZE))
    h[0] = speed_row(reckoner.now, speed_m_s, then.accel_m_s2)
    h[:, s.YAW] = -right_m_s, forward_m_s
    h[:, s.VELOCITY_LAG] = -then.accel_m_s2, -speed_m_s * turn_rad_s
    h[1, s.AXLE], h[1, s.SLIP] = turn_rad_s, turn_rad_s * speed_m_s
    # Whatever is left of the sensors' delays, and the body's lean, show in proportion to acceleration.
    sigma = np.hypot(fix.sigma_m_s, (0.1 * then.accel_m_s2, 0.05 * speed_m_s * turn_rad_s))
    return Observation(np.subtract(turned(-then.yaw_rad, *fix.vel_m_s), (forward_m_s, right_m_s)), h, sigma)


def heading(then: Moment, yaw_rad: float, sigma_rad: float) -> Observation:
    """Yaw, from two antennas."""
    return _scalar(math.remainder(yaw_rad - then.yaw_rad, math.tau), {s.YAW: 1.0}, sigma_rad)


def at_rest(reckoner: Reckoner, sums: Sums) -> Observation:
    """While the wheels stand, the gyro reads its bias and the Earth's turn."""
    origin = reckoner.now.origin
    earth_rad_s = -RATE_RAD_S * math.sin(math.radians(origin[0])) if origin else 0.0
    residual = sums.gyro_rad / sums.time_s - earth_rad_s - reckoner.now.x[s.GYRO_BIAS]
    return _scalar(residual, {s.GYRO_BIAS: 1.0}, REST_RAD_RTS / math.sqrt(sums.time_s))


def centripetal(reckoner: Reckoner, sums: Sums) -> Observation:
    """The second accelerometer reads f_y = v ω + bias, so a turn gives the speed away."""
    speed_m_s, turn_rad_s = sums.forward_m / sums.time_s, sums.turn_rad / sums.time_s
    measured = sums.sideways_m_s / sums.time_s
    slopes = {s.SPEED: turn_rad_s, s.GYRO_BIAS: -speed_m_s, s.SIDEWAYS_BIAS: 1.0}
    if abs(turn_rad_s) < STRAIGHT_RAD_S:  # the rate is noise, and the road's bank would pass for speed
        slopes = {s.SIDEWAYS_BIAS: 1.0}
    sigma = math.hypot(SIDEWAYS_M_S_RTS, BODY_ROLL * measured) / math.sqrt(sums.time_s)
    return _scalar(measured - speed_m_s * turn_rad_s - reckoner.now.x[s.SIDEWAYS_BIAS], slopes, sigma)


def road(reckoner: Reckoner, then: Moment, match: RoadMatch) -> Observation | None:
    """The distance to the side of a road's centre line is nil; None if the match is not meant as an aid."""
    lat_deg, lon_deg = match.lat_deg, match.lon_deg
    if lat_deg is None or lon_deg is None or match.bearing_deg is None or not match.sigma_across_m:
        return None
    north_m, east_m = _from_origin_m(reckoner, lat_deg, lon_deg)
    across_n, across_e = turned(math.radians(match.bearing_deg), 0.0, 1.0)
    residual = across_n * (north_m - then.north_m) + across_e * (east_m - then.east_m)
    return _scalar(residual, {s.NORTH: across_n, s.EAST: across_e}, match.sigma_across_m)


def _scalar(residual: float, slopes: dict[int, float], sigma: float) -> Observation:
    h = np.zeros((1, s.SIZE))
    h[0, list(slopes)] = list(slopes.values())
    return Observation(np.array([residual]), h, np.array([sigma]))


class Fuser:
    """Applies observations to a reckoner, and keeps the record of each aid."""

    def __init__(self, reckoner: Reckoner, gate_sigmas: float) -> None:
        self._reckoner, self._gate_sigmas = reckoner, gate_sigmas
        self.aids: dict[str, Aid] = {}

    def aid(self, name: str) -> Aid:
        """An aid's record, which is made at first use."""
        if name not in self.aids:
            self.aids[name] = Aid(self._gate_sigmas)
        return self.aids[name]

    def fuse(
        self, name: str, time_s: float, seen: Observation, gains: Mapping[int, ArrayLike] | None = None
    ) -> bool:
        """Update, and say whether the gate passed. `gains`, which are rows by state, apply even if not."""
        reckoner = self._reckoner
        if not gains:
            return reckoner.correct(self.aid(name).update(time_s, reckoner.covariance, *seen))
        optimal = reckoner.covariance.copy()
        passed = self.aid(name).update(time_s, optimal, *seen) is not None
        residual, h, sigma = seen
        gain = optimal @ h.T / sigma**2 if passed else np.zeros(h.T.shape)  # K = P⁺ Hᵀ R⁻¹
        for index, row in gains.items():
            gain[index] = row
        # Joseph's form holds for any gain. What failed the gate may be wrong by as much as it differs.
        noise = sigma**2 if passed else sigma**2 + residual**2
        kept = np.eye(s.SIZE) - gain @ h
        reckoner.covariance = kept @ reckoner.covariance @ kept.T + (gain * noise) @ gain.T
        reckoner.correct(gain @ residual)
        return passed
