"""The report: the indicated solution plus its estimated errors, at the control point."""

from dataclasses import replace
from typing import Any

import numpy as np

from mrs.nav.external_ins.indicated import Indicated
from mrs.nav.external_ins.model import POS, TILT, VEL
from mrs.nav.math import earth
from mrs.nav.math.kalman import Array
from mrs.nav.math.rotation import Vec, matrix_from_quat, quat_from_rotvec, quat_multiply, unrotate
from mrs.nav.report_fields import attitude_fields, named, sigma_fields
from mrs_messages.fields import POSITION


def solution_fields(now: Indicated, error: Array, to_control_m: Vec, origin: Vec) -> dict[str, Any]:
    """The fields of a report that say where the vehicle is and how it moves."""
    attitude = quat_multiply(quat_from_rotvec(error[TILT].tolist()), now.attitude)
    arm_m, vel_m_s = replace(now, attitude=attitude).lever(to_control_m)
    point, vel_m_s = earth.displaced(now.point, arm_m + error[POS]), vel_m_s + error[VEL]
    return {
        **dict(zip(POSITION, point, strict=True)),
        **named("vel_{}_m_s", "ned", vel_m_s),
        **named("vel_{}_m_s", "xyz", unrotate(matrix_from_quat(attitude), vel_m_s)),
        **named("rate_{}_rad_s", "xyz", now.rate_rad_s),
        **attitude_fields(attitude),
        **(named("local_{}_m", "ned", earth.tangent_ned_m(origin, point)) if origin else {}),
    }


def quality_fields(variance: Array) -> dict[str, Any]:
    """The fields that say how well that is known, from the nine variances."""
    sigma = np.sqrt(np.maximum(variance, 0.0))
    north_rad, east_rad, down_rad = sigma[TILT]
    velocity = named("sigma_vel_{}_m_s", "ned", sigma[VEL])
    return sigma_fields(sigma[POS], max(north_rad, east_rad), down_rad) | velocity
