"""The wheel estimator's state, as a report on the control point."""

import math
from typing import Any

import numpy as np

from mrs.nav import earth
from mrs.nav.integrity import protection_m
from mrs.nav.kalman import Array
from mrs.nav.rotation import euler_from_quat
from mrs.nav.wheel.anchor import UNKNOWN_YAW_SIGMA_RAD, Anchor
from mrs.nav.wheel.reckoning import ATT, POS, Reckoning
from mrs_messages import PositionReport

UNSEEN_SHARE = 0.006  # of the distance: the wheel's scale and the IMU's mounting, which nothing here can see
ANGLES = ("roll", "pitch", "yaw")


def report(
    time_s: float,
    reckoning: Reckoning,
    anchor: Anchor,
    wheel_m: Array,
    rate_rad_s: Array,
    vel_m_s: Array | None,
) -> PositionReport:
    """`wheel_m` is the wheel's offset, and `vel_m_s` the control point's velocity in the body's axes."""
    local_m = (reckoning.state[POS] - reckoning.ned_from_body @ wheel_m).tolist()
    variances = reckoning.covariance.diagonal()
    away_m = math.hypot(*local_m[:2])
    unseen_m2 = anchor.sigma_m**2 + (UNSEEN_SHARE * away_m) ** 2
    swung_m2 = (min(anchor.sigma_yaw_rad, 1.0) * away_m) ** 2  # a wrong first heading swings the whole track
    sigma_m = np.sqrt(variances[POS] + unseen_m2 + [swung_m2, swung_m2, 0.0]).tolist()
    roll_deg, pitch_deg, yaw_deg = np.degrees(euler_from_quat(reckoning.quaternion.tolist())).tolist()
    sigma_tilt_rad = math.sqrt(max(variances[ATT][:2]))
    sigma_yaw_rad = min(math.sqrt(variances[ATT][2] + anchor.sigma_yaw_rad**2), UNKNOWN_YAW_SIGMA_RAD)

    vectors: list[tuple[str, Any, Any]] = [
        ("local_{}_m", "ned", local_m),
        ("sigma_{}_m", "ned", sigma_m),
        ("quat_{}", "wxyz", reckoning.quaternion),
        ("rate_{}_rad_s", "xyz", rate_rad_s),
        ("{}_deg", ANGLES, (roll_deg, pitch_deg, yaw_deg % 360)),
        ("sigma_{}_deg", ANGLES, map(math.degrees, (sigma_tilt_rad, sigma_tilt_rad, sigma_yaw_rad))),
    ]
    if vel_m_s is not None:
        vectors += [("vel_{}_m_s", "xyz", vel_m_s), ("vel_{}_m_s", "ned", reckoning.ned_from_body @ vel_m_s)]
    if anchor.origin:
        vectors += [("{}", ("lat_deg", "lon_deg", "height_m"), earth.displaced(anchor.origin, local_m))]
    fields: dict[str, Any] = {
        pattern.format(part): float(value)
        for pattern, parts, values in vectors
        for part, value in zip(parts, values, strict=True)
    }
    return PositionReport(time_s=time_s, mode="coasting", protection_m=protection_m(*sigma_m[:2]), **fields)
