"""The antenna's velocity, which many receivers give a little late."""

import numpy as np

from mrs.nav.ekf.events import POINT_SIGMA, TIME, VELOCITY, VELOCITY_SIGMA
from mrs.nav.ekf.fusion import Rules, declare
from mrs.nav.ekf.geometry import lead_s, point_motion, unit, velocity_row
from mrs.nav.ekf.state import TIME_OFFSET, VELOCITY_LAG, Filter, vec
from mrs.nav.math.formula import formula

AID = declare("gnss_velocity", Rules(4.5, (0.1, 50.0), from_refused=True, teaches_imu=True))
UNSTATED_SIGMA_M_S = 0.1


@formula
def observe(f: Filter) -> int:
    """velocity = that of the antenna, a lag before the fix."""
    if np.isnan(f.fix[VELOCITY] + f.fix[VELOCITY + 1]):
        return 0
    rows = 2 if np.isnan(f.fix[VELOCITY + 2]) else 3
    lead = lead_s(f, f.fix[TIME]) - f.x[VELOCITY_LAG]
    predicted_m_s = point_motion(f, f.arm_antenna_m, lead, vec(f.smooth, 0))[1]
    sigma_m_s = f.fix[VELOCITY_SIGMA]
    if np.isnan(sigma_m_s):
        sigma_m_s = UNSTATED_SIGMA_M_S + 0.03 * f.fix[POINT_SIGMA]
    for axis in range(rows):
        h = f.jacobian[axis]
        velocity_row(f, h, f.arm_antenna_m, unit(axis))
        h[VELOCITY_LAG] = -h[TIME_OFFSET]
        f.residual[axis] = f.fix[VELOCITY + axis] - predicted_m_s[axis]
        f.sigma[axis] = (max(sigma_m_s, 0.03) + 0.2 * abs(lead)) * (1.5 if axis == 2 else 1.0)
    return rows
