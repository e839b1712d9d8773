"""The report: the indicated solution plus its estimated errors, at the control point."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mrs.nav import earth
from mrs.nav.integrity import protection_m
from mrs.nav.kalman import Array
from mrs.nav.maps.errors import POS, TILT, VEL
from mrs.nav.maps.indicated import Indicated
from mrs.nav.rotation import Vec, euler_from_quat, matrix_from_quat, quat_from_rotvec, quat_multiply, unrotate


def solution_fields(now: Indicated, error: Array, to_control_m: Vec, origin: Vec) -> dict[str, Any]:
    """The fields of a report that say where the vehicle is and how it moves."""
    attitude = quat_multiply(quat_from_rotvec(error[TILT].tolist()), now.attitude)
    arm_m, vel_m_s = replace(now, attitude=attitude).lever(to_control_m)
    point, vel_m_s = earth.displaced(now.point, arm_m + error[POS]), vel_m_s + error[VEL]
    roll_deg, pitch_deg, yaw_deg = map(math.degrees, euler_from_quat(attitude))
    return {
        **dict(zip(("lat_deg", "lon_deg", "height_m"), point, strict=True)),
        **_named("vel_{}_m_s", "ned", vel_m_s),
        **_named("vel_{}_m_s", "xyz", unrotate(matrix_from_quat(attitude), vel_m_s)),
        "roll_deg": roll_deg,
        "pitch_deg": pitch_deg,
        "yaw_deg": yaw_deg % 360,
        **_named("rate_{}_rad_s", "xyz", now.rate_rad_s),
        **_named("quat_{}", "wxyz", attitude),
        **_named("local_{}_m", "ned", earth.tangent_ned_m(origin, point) if origin else (None,) * 3),
    }


def sigma_fields(variance: Array) -> dict[str, Any]:
    """The fields that say how well that is known, from the nine variances."""
    sigma = np.sqrt(np.maximum(variance, 0.0))
    level_deg = math.degrees(max(sigma[TILT][:2]))
    return {
        **_named("sigma_{}_m", "ned", sigma[POS]),
        **_named("sigma_vel_{}_m_s", "ned", sigma[VEL]),
        "sigma_roll_deg": level_deg,
        "sigma_pitch_deg": level_deg,
        "sigma_yaw_deg": math.degrees(sigma[8]),
        "protection_m": protection_m(sigma[0], sigma[1]),
    }


def _named(pattern: str, axes: str, values: Vec) -> dict[str, Any]:
    return {pattern.format(axis): value for axis, value in zip(axes, values, strict=True)}
