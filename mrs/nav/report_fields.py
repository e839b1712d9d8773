"""Vectors as the fields of a position report, for the estimators that are written in Python."""

import math
from collections.abc import Iterable
from typing import Any

from mrs.nav.integrity import protection_m
from mrs.nav.math.rotation import Quat, Vec, euler_from_quat


def named(pattern: str, axes: Iterable[str], values: Iterable[Any]) -> dict[str, Any]:
    """One field for each axis, as in `named("vel_{}_m_s", "ned", vel_m_s)`."""
    return {pattern.format(axis): float(value) for axis, value in zip(axes, values, strict=True)}


def attitude_fields(attitude: Quat) -> dict[str, Any]:
    """The Euler angles and the quaternion."""
    roll_deg, pitch_deg, yaw_deg = map(math.degrees, euler_from_quat(attitude))
    angles = {"roll_deg": roll_deg, "pitch_deg": pitch_deg, "yaw_deg": yaw_deg % 360}
    return angles | named("quat_{}", "wxyz", attitude)


def sigma_fields(sigma_ned_m: Vec, tilt_rad: float, yaw_rad: float) -> dict[str, Any]:
    """The sigmas of position and attitude, and the bound. One tilt stands for both roll and pitch."""
    return {
        **named("sigma_{}_m", "ned", sigma_ned_m),
        **named("sigma_{}_deg", ("roll", "pitch", "yaw"), map(math.degrees, (tilt_rad, tilt_rad, yaw_rad))),
        "protection_m": protection_m(sigma_ned_m[0], sigma_ned_m[1]),
    }
