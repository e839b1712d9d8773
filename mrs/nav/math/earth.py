"""The WGS 84 Earth. Arguments are floats or arrays, and vectors are tuples, as in `mrs.nav.math.rotation`."""

import math

import numpy as np

from mrs.nav.math.formula import Real, formula
from mrs.nav.math.rotation import Mat, Vec, add, rotate, wrap_deg
from mrs.units import RAD_PER_DEG

RADIUS_M = 6378137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
RATE_RAD_S = 7.292115e-5

_EQUATOR_GRAVITY_M_S2 = 9.7803253359
_SOMIGLIANA_K = 0.00193185265241
_GRAVITY_RATIO_M = 0.00344978650684  # ω² a² b / GM


@formula
def radii_m(lat_rad: Real, height_m: Real) -> tuple[Real, Real]:
    """The radii of curvature at a height: along the meridian (north), and across it (east)."""
    sine = np.sin(lat_rad)
    w2 = 1.0 - ECCENTRICITY_SQUARED * sine * sine
    across_m = RADIUS_M / np.sqrt(w2)
    return across_m * (1.0 - ECCENTRICITY_SQUARED) / w2 + height_m, across_m + height_m


@formula
def gravity_m_s2(lat_rad: Real, height_m: Real) -> Real:
    """Normal gravity, downwards: Somigliana's formula with the second-order term in height."""
    sine = np.sin(lat_rad)
    s2, h = sine * sine, height_m / RADIUS_M
    surface = _EQUATOR_GRAVITY_M_S2 * (1.0 + _SOMIGLIANA_K * s2) / np.sqrt(1.0 - ECCENTRICITY_SQUARED * s2)
    return surface * (
        1.0 - 2.0 * (1.0 + FLATTENING + _GRAVITY_RATIO_M - 2.0 * FLATTENING * s2) * h + 3.0 * h * h
    )


@formula
def earth_rate_rad_s(lat_rad: Real) -> Vec:
    """The Earth's rotation, north-east-down."""
    return RATE_RAD_S * np.cos(lat_rad), 0.0 * lat_rad, -RATE_RAD_S * np.sin(lat_rad)


@formula
def transport_rate_rad_s(lat_rad: Real, height_m: Real, vel_ned_m_s: Vec) -> Vec:
    """How fast north-east-down turns as it is carried over the Earth."""
    north_m, east_m = radii_m(lat_rad, height_m)
    about_north = vel_ned_m_s[1] / east_m
    return about_north, -vel_ned_m_s[0] / north_m, -about_north * np.tan(lat_rad)


@formula
def offset_ned_m(origin: Vec, point: Vec) -> Vec:
    """From one (lat_deg, lon_deg, height_m) to another nearby, the short way round.

    The inverse of `displaced`. It takes the ground as flat, which costs 0.1 m at 1 km: see `tangent_ned_m`.
    """
    lat_rad = origin[0] * RAD_PER_DEG
    north_m, east_m = radii_m(lat_rad, origin[2])
    return (
        (point[0] - origin[0]) * RAD_PER_DEG * north_m,
        wrap_deg(point[1] - origin[1]) * RAD_PER_DEG * east_m * np.cos(lat_rad),
        origin[2] - point[2],
    )


@formula
def displaced(origin: Vec, ned_m: Vec) -> Vec:
    """The (lat_deg, lon_deg, height_m) that lies a short step from another. Longitude stays within ±180°."""
    lat_rad = origin[0] * RAD_PER_DEG
    north_m, east_m = radii_m(lat_rad, origin[2])
    return (
        origin[0] + ned_m[0] / (north_m * RAD_PER_DEG),
        wrap_deg(origin[1] + ned_m[1] / (east_m * np.cos(lat_rad) * RAD_PER_DEG)),
        origin[2] - ned_m[2],
    )


def ecef_m(point: Vec) -> Vec:
    """Earth-centred, Earth-fixed coordinates of a (lat_deg, lon_deg, height_m)."""
    lat_rad, lon_rad = point[0] * RAD_PER_DEG, point[1] * RAD_PER_DEG
    # Each live report comes this way, and numpy is five times slower on one number.
    lib: Real = math if type(lat_rad) is float and math.isfinite(lat_rad + lon_rad) else np
    sine = lib.sin(lat_rad)
    across_m = RADIUS_M / lib.sqrt(1.0 - ECCENTRICITY_SQUARED * sine * sine)
    from_axis_m = (across_m + point[2]) * lib.cos(lat_rad)
    along_axis_m = (across_m * (1 - ECCENTRICITY_SQUARED) + point[2]) * sine
    return from_axis_m * lib.cos(lon_rad), from_axis_m * lib.sin(lon_rad), along_axis_m


def ned_from_ecef(lat_deg: Real, lon_deg: Real) -> Mat:
    """The matrix whose rows are north, east and down in Earth-fixed axes."""
    sin_lat, cos_lat = np.sin(np.radians(lat_deg)), np.cos(np.radians(lat_deg))
    sin_lon, cos_lon = np.sin(np.radians(lon_deg)), np.cos(np.radians(lon_deg))
    return (
        (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
        (-sin_lon, cos_lon, 0.0 * cos_lon),
        (-cos_lat * cos_lon, -cos_lat * sin_lon, -sin_lat),
    )


class TangentPlane:
    """The north-east-down axes of one point, exact at any distance. A height that is NaN counts as zero."""

    def __init__(self, origin: Vec) -> None:
        self.origin = tuple(map(float, origin))
        self.height_m = float(np.nan_to_num(origin[2]))
        self._ecef_m = np.array(ecef_m((origin[0], origin[1], self.height_m))).tolist()
        self._axes = np.array(ned_from_ecef(origin[0], origin[1])).tolist()

    @classmethod
    def through(cls, point: Vec, ned_m: Vec) -> "TangentPlane":
        """The plane in which a point has these coordinates, found by iteration. They may reach 1000 km."""
        plane = cls(point)
        for _ in range(50):
            miss_m = add(plane.ned_m(point), ned_m, -1.0)
            if not math.hypot(*miss_m) > 1e-7:
                break
            plane = cls(displaced(plane.origin, miss_m))
        return plane

    def ned_m(self, point: Vec) -> Vec:
        """Where a (lat_deg, lon_deg, height_m) lies in them."""
        return rotate(self._axes, add(ecef_m(point), self._ecef_m, -1.0))


def tangent_ned_m(origin: Vec, point: Vec) -> Vec:
    """The same for a single use, or for an origin that is an array."""
    return rotate(ned_from_ecef(origin[0], origin[1]), add(ecef_m(point), ecef_m(origin), -1.0))
