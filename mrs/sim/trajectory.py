"""The truth: one smooth curve of position and attitude in Earth-fixed axes, and its exact derivatives.

Nothing here integrates the navigation equations, or uses a transport rate. A filter that has them wrong
therefore disagrees with the simulator.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation

from mrs.config.vehicle import Triple
from mrs.nav.math import earth
from mrs.sim.settings import Scenario

Array = NDArray[Any]

EARTH_RATE_ECEF_RAD_S = np.array([0.0, 0.0, earth.RATE_RAD_S])


@dataclass(frozen=True)
class MapMotion:
    """A body on a flat map, one row for each instant. Angles run on past ±180°, and pitch past ±90°."""

    position_ned_m: Array
    roll_pitch_yaw_rad: Array


def from_euler(roll_pitch_yaw_rad: Array) -> Rotation:
    """The rotation that takes a body's axes to the axes in which it has these angles."""
    return Rotation.from_euler("xyz", roll_pitch_yaw_rad)


def ecef_from_ned(lat_rad: Array, lon_rad: Array) -> Rotation:
    return from_euler(np.column_stack([np.zeros_like(lat_rad), -lat_rad - np.pi / 2, lon_rad]))


def map_to_earth(scenario: Scenario, place_ne_m: Array) -> tuple[Array, Array]:
    """Latitude and longitude of places on the map, which touches the Earth at the start (gnomonic)."""
    up = _up_ecef(scenario, place_ne_m)
    return np.arctan2(up[:, 2], np.hypot(up[:, 0], up[:, 1])), np.arctan2(up[:, 1], up[:, 0])


def _up_ecef(scenario: Scenario, place_ne_m: Array) -> Array:
    """The ellipsoid's normal at places on the map; not of unit length."""
    lat_rad, lon_rad = math.radians(scenario.lat_deg), math.radians(scenario.lon_deg)
    north, east, down = ecef_from_ned(np.array([lat_rad]), np.array([lon_rad])).as_matrix()[0].T
    angles_rad = place_ne_m / earth.radii_m(lat_rad, scenario.height_m)
    return angles_rad @ [north, east] - down


def _to_ecef_m(scenario: Scenario, position_ned_m: Array) -> Array:
    lat_rad, lon_rad = map_to_earth(scenario, position_ned_m[:, :2])
    height_m = scenario.height_m - position_ned_m[:, 2]
    return np.column_stack(earth.ecef_m((np.degrees(lat_rad), np.degrees(lon_rad), height_m)))


def _geodetic(ecef_m: Array) -> tuple[Array, Array, Array]:
    """Latitude, longitude and height. Each round of the iteration gains more than two digits."""
    x, y, z = ecef_m.T
    from_axis_m = np.hypot(x, y)
    lat_rad = np.arctan2(z, from_axis_m * (1 - earth.ECCENTRICITY_SQUARED))
    for _ in range(4):
        across_m = earth.radii_m(lat_rad, 0.0)[1]
        lat_rad = np.arctan2(z + earth.ECCENTRICITY_SQUARED * across_m * np.sin(lat_rad), from_axis_m)
    height_m = from_axis_m * np.cos(lat_rad) + z * np.sin(lat_rad) - earth.RADIUS_M**2 / across_m
    return lat_rad, np.arctan2(y, x), height_m


@dataclass(frozen=True)
class Truth:
    """One point of the body at some instants."""

    lat_rad: Array
    lon_rad: Array
    height_m: Array
    vel_ned_m_s: Array
    ned_from_body: Rotation
    rate_body_rad_s: Array
    """Relative to the Earth."""

    @property
    def vel_body_m_s(self) -> Array:
        return self.ned_from_body.apply(self.vel_ned_m_s, inverse=True)


class Trajectory:
    """A motion, put on the Earth, and joined up by quintic splines. Offsets are from the control point."""

    def __init__(self, scenario: Scenario, time_s: Array, motion: MapMotion, imu_offset_m: Triple) -> None:
        position_ned_m, angles_rad = motion.position_ned_m, motion.roll_pitch_yaw_rad.copy()
        local = ecef_from_ned(*map_to_earth(scenario, position_ned_m[:, :2]))

        # The map's north is true north only at the start: find the true bearing of a step ahead.
        step_m = 10 * np.column_stack([np.cos(angles_rad[:, 2]), np.sin(angles_rad[:, 2]), 0 * time_s])
        ahead = _to_ecef_m(scenario, position_ned_m + step_m) - _to_ecef_m(scenario, position_ned_m - step_m)
        north_m, east_m, _ = local.apply(ahead, inverse=True).T
        angles_rad[:, 2] = np.arctan2(east_m, north_m)
        ecef_from_body = local * from_euler(angles_rad)
        quaternions = ecef_from_body.as_quat()
        same_side = np.sign(np.einsum("ij,ij->i", quaternions[1:], quaternions[:-1]))
        quaternions[1:] *= np.cumprod(same_side)[:, None]  # q and −q are one attitude, but not to a spline

        # The curve is the IMU's own, so that its specific force needs no lever-arm terms.
        self._imu_offset_m = np.array(imu_offset_m)
        imu_ecef_m = _to_ecef_m(scenario, position_ned_m)
        imu_ecef_m += ecef_from_body.apply(self._imu_offset_m - scenario.axle_offset_m)
        lat_rad, lon_rad, height_m = _geodetic(imu_ecef_m)
        gravity_ecef_m_s2 = ecef_from_ned(lat_rad, lon_rad).apply([0.0, 0.0, 1.0])
        gravity_ecef_m_s2 *= earth.gravity_m_s2(lat_rad, height_m)[:, None]

        self._origin_m = imu_ecef_m[0]
        self._position = make_interp_spline(time_s, imu_ecef_m - self._origin_m, k=5)
        self._velocity = self._position.derivative()
        self._acceleration = self._velocity.derivative()
        self._quaternion = make_interp_spline(time_s, quaternions, k=5)
        self._quaternion_rate = self._quaternion.derivative()
        self._gravity = make_interp_spline(time_s, gravity_ecef_m_s2, k=1)

    def at(self, time_s: Array, offset_m: Triple | Array = (0.0, 0.0, 0.0)) -> Truth:
        """Where a point of the body is, and how it moves."""
        ecef_from_body, rate_rad_s = self._attitude(time_s)
        arm_m = np.array(offset_m) - self._imu_offset_m
        position_m = self._origin_m + self._position(time_s) + ecef_from_body.apply(arm_m)
        velocity_m_s = self._velocity(time_s) + ecef_from_body.apply(np.cross(rate_rad_s, arm_m))
        lat_rad, lon_rad, height_m = _geodetic(position_m)
        ned_from_ecef = ecef_from_ned(lat_rad, lon_rad).inv()
        vel_ned_m_s = ned_from_ecef.apply(velocity_m_s)
        return Truth(lat_rad, lon_rad, height_m, vel_ned_m_s, ned_from_ecef * ecef_from_body, rate_rad_s)

    def inertial(self, time_s: Array) -> tuple[Array, Array]:
        """Rate against the stars and specific force at the IMU, at these instants, in the vehicle's axes."""
        ecef_from_body, rate_rad_s = self._attitude(time_s)
        matrices = ecef_from_body.as_matrix()
        # f = r̈ + 2 Ω × ṙ − g, where normal gravity g holds the centrifugal term.
        coriolis_m_s2 = 2 * np.cross(EARTH_RATE_ECEF_RAD_S, self._velocity(time_s))
        force_ecef_m_s2 = self._acceleration(time_s) + coriolis_m_s2 - self._gravity(time_s)
        earth_rate_body_rad_s = earth.RATE_RAD_S * matrices[:, 2]
        return rate_rad_s + earth_rate_body_rad_s, np.einsum("nij,ni->nj", matrices, force_ecef_m_s2)

    def _attitude(self, time_s: Array) -> tuple[Rotation, Array]:
        # ω = 2 q* ⊗ q̇ / |q|², which holds for a quaternion of any length. The scalar part is last.
        q, dq = self._quaternion(time_s), self._quaternion_rate(time_s)
        half = q[:, 3:] * dq[:, :3] - dq[:, 3:] * q[:, :3] - np.cross(q[:, :3], dq[:, :3])
        return Rotation.from_quat(q), 2 * half / np.einsum("ij,ij->i", q, q)[:, None]
