"""The heading of the line between two antennas."""

import numpy as np

from mrs.nav.ekf.events import HEADING, HEADING_SIGMA, TIME
from mrs.nav.ekf.fusion import Rules, declare, open_state
from mrs.nav.ekf.geometry import lead_s, vehicle_axis
from mrs.nav.ekf.state import ATT, BASELINE, MOUNT, TIME_OFFSET, Filter, ned_from_imu, put, vec
from mrs.nav.math.formula import formula
from mrs.nav.math.rotation import add, rotate, scaled, unrotate, wrap_rad
from mrs.units import RAD_PER_DEG

AID = declare("gnss_heading", Rules(4.5, (1.0, 100.0)))
UNSTATED_SIGMA_DEG = 0.5


@formula
def observe(f: Filter) -> int:
    """heading = the azimuth of the baseline, which is fixed in the vehicle's axes, + its error."""
    if np.isnan(f.fix[HEADING]):
        return 0
    matrix = ned_from_imu(f)
    line = add(scaled(vehicle_axis(f, 0), np.cos(f.baseline_rad)), vehicle_axis(f, 1), np.sin(f.baseline_rad))
    north, east, down = rotate(matrix, line)
    level = north * north + east * east
    if level < 0.1:
        return 0
    open_state(f, BASELINE)
    open_state(f, MOUNT + 1)
    h = f.jacobian[0]
    by_turn = -north * down / level, -east * down / level, 1.0
    put(h, ATT, by_turn)
    h[MOUNT + 1], h[BASELINE] = -unrotate(matrix, by_turn)[2], 1.0
    h[TIME_OFFSET] = rotate(matrix, vec(f.smooth, 0))[2]
    predicted_rad = np.arctan2(east, north) + f.x[BASELINE] + h[TIME_OFFSET] * lead_s(f, f.fix[TIME])
    f.residual[0] = wrap_rad(f.fix[HEADING] * RAD_PER_DEG - predicted_rad)
    sigma_deg = UNSTATED_SIGMA_DEG if np.isnan(f.fix[HEADING_SIGMA]) else max(f.fix[HEADING_SIGMA], 0.05)
    f.sigma[0] = sigma_deg * RAD_PER_DEG
    return 1
