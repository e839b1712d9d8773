"""The wheel estimator's state, as a report on the control point."""

import math

import numpy as np

from mrs.nav.integrity import UNKNOWN_YAW_SIGMA_RAD
from mrs.nav.math.kalman import Array
from mrs.nav.report_fields import attitude_fields, named, sigma_fields
from mrs.nav.wheel.anchor import Anchor
from mrs.nav.wheel.reckoning import ATT, POS, Reckoning
from mrs_messages import PositionReport

UNSEEN_SHARE = 0.006  # of the distance: the wheel's scale and the IMU's mounting, which nothing here can see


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
    sigma_tilt_rad = math.sqrt(max(variances[ATT][:2]))
    sigma_yaw_rad = min(math.sqrt(variances[ATT][2] + anchor.sigma_yaw_rad**2), UNKNOWN_YAW_SIGMA_RAD)

    fields = {
        **anchor.place_fields(local_m),
        **named("local_{}_m", "ned", local_m),
        **named("rate_{}_rad_s", "xyz", rate_rad_s),
        **attitude_fields(reckoning.quaternion.tolist()),
        **sigma_fields(sigma_m, sigma_tilt_rad, sigma_yaw_rad),
    }
    if vel_m_s is not None:
        fields |= named("vel_{}_m_s", "xyz", vel_m_s)
        fields |= named("vel_{}_m_s", "ned", reckoning.ned_from_body @ vel_m_s)
    return PositionReport(time_s=time_s, mode="coasting", **fields)
