"""The line of the road being driven, in an outage."""

import numpy as np

from mrs.nav.ekf.events import ACROSS_SIGMA, BEARING, POINT, ROAD, TIME
from mrs.nav.ekf.fusion import Rules, declare
from mrs.nav.ekf.geometry import lead_s, point_motion, position_row
from mrs.nav.ekf.state import Filter, vec
from mrs.nav.math.earth import offset_ned_m
from mrs.nav.math.formula import formula
from mrs.nav.math.rotation import dot
from mrs.units import RAD_PER_DEG

AID = declare("road", Rules(3.5))


@formula
def observe(f: Filter) -> int:
    """The control point's distance across the road = 0. Along a line, a little delay does no harm."""
    match = f.latest[ROAD]
    if not (f.aligned and match[TIME] > f.tick_s):
        return 0
    bearing_rad, lead = match[BEARING] * RAD_PER_DEG, lead_s(f, f.time_s)
    across = -np.sin(bearing_rad), np.cos(bearing_rad), 0.0
    position_row(f, f.jacobian[0], f.arm_control_m, lead, across)
    to_road_m = offset_ned_m(vec(f.point, 0), (match[POINT], match[POINT + 1], 0.0))
    to_control_m = point_motion(f, f.arm_control_m, lead, vec(f.smooth, 0))[0]
    f.residual[0] = dot(across, to_road_m) - dot(across, to_control_m)
    f.sigma[0] = match[ACROSS_SIGMA]
    return 1
