"""A car's rear axle moves neither sideways nor up, but for the give of its tyres and springs."""

import numpy as np

from mrs.nav.ekf.fusion import Rules, declare, open_state
from mrs.nav.ekf.geometry import wheel_speed
from mrs.nav.ekf.state import AXLE_X, AXLE_Z, MOUNT, SLIP, SQUAT, Filter
from mrs.nav.math.formula import formula

AID = declare("no_sideslip", Rules(4.0, (1.0, 100.0), from_refused=True))
SIDEWAYS, DOWNWARDS = (0.03, 0.0015, 0.1), (0.1, 0.007, 0.1)
"""The parts of each sigma: at any time, for each m/s of speed, and for each rad/s of turn."""


@formula
def observe(f: Filter) -> int:
    """sideways speed = slip · (sideways force) · speed; downward speed = squat · (forward force) · speed."""
    if not f.car or f.still or f.ticks < 10.0:
        return 0
    speed_m_s = wheel_speed(f, f.jacobian[0], 0, 0.0)
    if f.P[AXLE_X, AXLE_X] == 0.0 and abs(speed_m_s) < 0.3:  # the mounting's doubt waits for the first move
        return 0
    for state in (MOUNT, MOUNT + 1, AXLE_X, AXLE_Z, SLIP, SQUAT):
        open_state(f, state)
    for row in range(2):
        h = f.jacobian[row]
        give = speed_m_s * (f.smooth[4] if row == 0 else f.smooth[3])
        h[SLIP + row] = -give
        f.residual[row] = f.x[SLIP + row] * give - wheel_speed(f, h, 1 + row, 0.0)
        base_m_s, share, arm_m = SIDEWAYS if row == 0 else DOWNWARDS
        by_speed, by_turn = share * speed_m_s, arm_m * f.smooth[2]
        f.sigma[row] = f.sideslip_scale * np.sqrt(
            base_m_s * base_m_s + by_speed * by_speed + by_turn * by_turn
        )
    return 2
