"""A car's rear axle moves neither sideways nor up, but for the give of its tyres and springs."""

import numpy as np

from mrs.nav.ekf.fusion import declare, open_state
from mrs.nav.ekf.geometry import wheel_speed
from mrs.nav.ekf.state import AXLE_X, AXLE_Z, MOUNT, SLIP, SQUAT, Filter
from mrs.nav.formula import formula

AID = declare("no_sideslip", 4.0, (1.0, 100.0))


@formula
def observe(f: Filter) -> int:
    """sideways speed = slip · (sideways force) · speed; downward speed = squat · (forward force) · speed."""
    if not f.car or f.still or f.ticks < 10.0:
        return 0
    for state in (MOUNT, MOUNT + 1, AXLE_X, AXLE_Z, SLIP, SQUAT):
        open_state(f, state)
    speed_m_s = wheel_speed(f, f.jacobian[0], 0, 0.0)
    for row in range(2):
        h = f.jacobian[row]
        give = speed_m_s * (f.smooth[4] if row == 0 else f.smooth[3])
        h[SLIP + row] = -give
        f.residual[row] = f.x[SLIP + row] * give - wheel_speed(f, h, 1 + row, 0.0)
        base, by_speed, by_turn = (
            f.tune[1 + 3 * row],
            f.tune[2 + 3 * row] * speed_m_s,
            f.tune[3 + 3 * row] * f.smooth[2],
        )
        f.sigma[row] = f.sideslip_scale * np.sqrt(base * base + by_speed * by_speed + by_turn * by_turn)
    return 2
