"""Heading from the magnetic field, unless its strength or dip shows that something disturbs it."""

import numpy as np

from mrs.nav.ekf.events import DATA, FIELD, TIME
from mrs.nav.ekf.fusion import Rules, declare, open_state
from mrs.nav.ekf.state import ATT, DEVIATION, HARD_IRON, Filter, ned_from_imu, put, vec
from mrs.nav.math import kalman
from mrs.nav.math.formula import formula
from mrs.nav.math.rotation import Vec, add, cross, rotate, wrap_rad
from mrs.units import RAD_PER_DEG

AID = declare("magnetometer", Rules(3.5, (0.1, 25.0)))
SIGMA_RAD = 2.0 * RAD_PER_DEG
MIN_LEVEL_UT = 3.0
STRENGTH_TOLERANCE, DIP_TOLERANCE_RAD = 0.08, 5.0 * RAD_PER_DEG
USUAL_S, UNUSUAL_S = 30.0, 200.0
"""The time constants with which the usual field follows one that agrees with it, and one that does not."""


def sensed_ned_ut(f: Filter) -> Vec:
    """The latest field, hard iron and all."""
    return rotate(ned_from_imu(f), vec(f.latest[FIELD], DATA))


@formula
def observe(f: Filter) -> int:
    """The level part of the field points along the declination, but for the compass's slow deviation."""
    sample = f.latest[FIELD]
    age_s = f.time_s - sample[TIME]
    if not (f.aligned and sample[TIME] > f.tick_s and age_s < 0.5):
        return 0
    field_ut = add(vec(sample, DATA), cross(vec(f.smooth, 0), vec(sample, DATA)), -age_s)
    matrix = ned_from_imu(f)
    north, east, down = rotate(matrix, add(field_ut, vec(f.x, HARD_IRON), -1.0))
    level = north * north + east * east
    strength_ut, dip_rad = np.sqrt(level + down * down), np.arctan2(down, np.sqrt(level))
    if f.usual_field[0] == 0.0:
        f.usual_field[0], f.usual_field[1] = strength_ut, dip_rad
    stronger_ut, steeper_rad = strength_ut - f.usual_field[0], dip_rad - f.usual_field[1]
    tilt_rad = np.sqrt(f.P[ATT, ATT] + f.P[ATT + 1, ATT + 1])
    usual = (
        level > MIN_LEVEL_UT * MIN_LEVEL_UT
        and abs(stronger_ut) < STRENGTH_TOLERANCE * strength_ut
        and abs(steeper_rad) < DIP_TOLERANCE_RAD + 3.0 * tilt_rad
    )
    following = max(
        0.1 / (USUAL_S if usual else UNUSUAL_S), 1.0 / (2.0 + f.aids[AID, kalman.FUSED]) if usual else 0.0
    )
    f.usual_field[0] += following * stronger_ut
    f.usual_field[1] += following * steeper_rad
    if not usual:
        f.aids[AID, kalman.REJECTED] += 1.0
        f.refused_s[AID] = np.inf  # no reason to doubt the estimate
        return 0
    h = f.jacobian[0]
    put(h, ATT, (-north * down / level, -east * down / level, 1.0))
    h[DEVIATION] = 1.0
    for axis in range(3):  # the gyros tell an offset from a heading error as soon as the vehicle turns
        open_state(f, HARD_IRON + axis)
        h[HARD_IRON + axis] = (east * matrix[0][axis] - north * matrix[1][axis]) / level
    f.residual[0] = wrap_rad(f.declination_rad - np.arctan2(east, north) - f.x[DEVIATION])
    f.sigma[0] = SIGMA_RAD * strength_ut / np.sqrt(level)
    return 1
