"""No turn while standing. Holding the angle, not the rate, makes rocking and vibration harmless."""

import numpy as np

from mrs.nav.ekf.fusion import Rules, declare
from mrs.nav.ekf.state import ATT, HELD_YAW, Filter
from mrs.nav.math.formula import formula
from mrs.units import RAD_PER_DEG

AID = declare("zero_turn", Rules(3.5))
SIGMA_RAD = 0.05 * RAD_PER_DEG


@formula
def observe(f: Filter) -> int:
    """yaw = the yaw at which this stop began."""
    if not f.still:
        return 0
    if f.time_s - f.fused_s[AID] > 0.25:  # a new stop: all that was known of the last is void
        f.x[HELD_YAW] = f.turned_rad
        f.P[HELD_YAW, HELD_YAW] += 1.0
    h = f.jacobian[0]
    h[ATT + 2], h[HELD_YAW] = 1.0, -1.0
    f.residual[0] = f.x[HELD_YAW] - f.turned_rad
    f.sigma[0] = SIGMA_RAD + np.sqrt(f.vibration[2]) * f.period_s
    return 1
