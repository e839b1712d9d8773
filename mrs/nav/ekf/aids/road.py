"""The line of the road being driven, in an outage."""

import math

import numpy as np

from mrs.nav.ekf.core.aid import Aid, declare
from mrs.nav.ekf.core.events import DATA, TIME, declare_sensor, event
from mrs.nav.ekf.core.geometry import lead_s, point_motion, position_row
from mrs.nav.ekf.core.phases import Phase
from mrs.nav.ekf.core.state import Filter, vec
from mrs.nav.math.earth import offset_ned_m
from mrs.nav.math.formula import formula
from mrs.nav.math.kalman import Array
from mrs.nav.math.rotation import dot
from mrs.units import RAD_PER_DEG
from mrs_messages import RoadMatch, topics

SENSOR = declare_sensor(topics.ROAD, ("lat_deg", "lon_deg", "bearing_deg", "sigma_across_m"))
LAT, LON, BEARING, SIGMA = range(DATA, DATA + 4)
FRESH_S = 1.0  # along a line, so much delay does no harm


def as_event(match: RoadMatch, imu_s: float) -> list[float] | None:
    """A match answers a report, so it counts from just after the last sample; if it is fresh, and an aid."""
    row = event(match)
    if not (abs(imu_s - match.time_s) < FRESH_S and math.isfinite(sum(row)) and row[SIGMA] > 0):
        return None
    row[TIME] = math.nextafter(imu_s, math.inf)
    return row


@formula
def observe(f: Filter, _aid: int, match: Array) -> int:
    """The control point's distance across the road = 0."""
    if f.phase < Phase.COARSE:
        return 0
    bearing_rad, lead = match[BEARING] * RAD_PER_DEG, lead_s(f, f.time_s)
    across = -np.sin(bearing_rad), np.cos(bearing_rad), 0.0
    position_row(f, f.jacobian[0], f.arm_control_m, lead, across)
    to_road_m = offset_ned_m(vec(f.point, 0), (match[LAT], match[LON], 0.0))
    to_control_m = point_motion(f, f.arm_control_m, lead, vec(f.smooth, 0))[0]
    f.residual[0] = dot(across, to_road_m) - dot(across, to_control_m)
    f.sigma[0] = match[SIGMA]
    return 1


declare(Aid("road", observe, SENSOR, gate_sigmas=3.5))
