"""The antenna's position, level and in height apart, and the verdict on a run of fixes that fail the gate."""

import numpy as np

from mrs.nav.ekf.events import POINT, POINT_SIGMA, TIME, VELOCITY
from mrs.nav.ekf.fusion import GREATEST, Rules, declare
from mrs.nav.ekf.geometry import lead_s, point_motion, position_row, unit
from mrs.nav.ekf.state import FIX_BIAS, POS, VEL, Filter, vec
from mrs.nav.math import kalman
from mrs.nav.math.earth import offset_ned_m
from mrs.nav.math.formula import formula
from mrs.nav.math.kalman import Array

_RULES = Rules(4.5, (0.04, 1e6), teaches_imu=True)
LEVEL = declare("gnss_position", _RULES)
HEIGHT = declare("gnss_height", _RULES)

MIN_SIGMA_M, FLOOR_M = 0.01, 0.02
FIRST_SLOW_SHARE, LAST_SLOW_SHARE = 0.95, 0.4
"""The least share of σ that is taken as slow: at first, and once many fixes have shown how white they are."""
HARMLESS_M = 0.5
"""A refused fix this close is no outlier worth riding out: the estimate is eased towards the next at once."""
USUAL_LIKENESS = 0.2
MAX_BLIND_WALK_M = 0.3
JUMP_PATIENCE_S = 10.0
"""For how long fixes that jumped away from a well-aided estimate are taken for multipath."""
DRIFT_PATIENCE_S = 1.0
"""And for how long those that it drifted away from, or met after an outage, are doubted."""


@formula
def receive(f: Filter, fix: Array) -> None:
    """Take a new fix, before the covariance is brought up to it."""
    if f.has_fix and fix[TIME] > f.fix[TIME]:
        f.fix_period_s += 0.3 * (min(fix[TIME] - f.fix[TIME], 2.0 * f.fix_period_s + 0.5) - f.fix_period_s)
        change = fix[POINT_SIGMA] / f.fix[POINT_SIGMA]
        if change > 3.0 or change < 1 / 3:  # another kind of solution, with errors of its own
            f.keep[FIX_BIAS] = f.keep[FIX_BIAS + 1] = f.keep[FIX_BIAS + 2] = 0.0
    if not (f.height_known or np.isnan(fix[POINT + 2])):
        f.point[2], f.height_known = fix[POINT + 2], 1.0
        f.P[POS + 2, POS + 2] += 100.0
    f.has_fix = 1.0
    for i in range(len(fix)):
        f.fix[i] = fix[i]


@formula
def observe(f: Filter, aid: int) -> int:
    """fix = antenna + σ (slow error) + white noise. The innovations tell how much of σ is white."""
    first, rows = (0, 2) if aid == LEVEL else (2, 1)
    if aid == HEIGHT and np.isnan(f.fix[POINT + 2]):
        # With no height, it is taken to hardly climb: that keeps the vertical channel stable.
        f.jacobian[0, VEL + 2], f.residual[0], f.sigma[0] = 1.0, -f.vel_m_s[2], 2.0 / np.sqrt(f.noise[aid])
        return 1
    lead = lead_s(f, f.fix[TIME])
    predicted_m = point_motion(f, f.arm_antenna_m, lead, vec(f.smooth, 0))[0]
    measured_m = offset_ned_m(vec(f.point, 0), vec(f.fix, POINT))
    least = LAST_SLOW_SHARE + (FIRST_SLOW_SHARE - LAST_SLOW_SHARE) * 50.0 / (50.0 + f.aids[aid, kalman.FUSED])
    slow_share = np.sqrt(max(1.0 - f.noise[aid], least * least))
    for row in range(rows):
        axis = first + row
        h = f.jacobian[row]
        position_row(f, h, f.arm_antenna_m, lead, unit(axis))
        sigma_m = max(f.fix[POINT_SIGMA + axis] * f.gnss_scale, MIN_SIGMA_M)
        h[FIX_BIAS + axis] = slow_share * sigma_m
        f.residual[row] = measured_m[axis] - predicted_m[axis] - slow_share * sigma_m * f.x[FIX_BIAS + axis]
        f.sigma[row] = sigma_m + FLOOR_M + 0.25 * lead * lead
    return rows


@formula
def learn_wander(f: Filter, variance: float) -> None:
    """Innovations that keep their sign show fixes that slide further than their sigma and velocity admit.

    The position is then let walk, so that the slide does not pass for an error of velocity or heading.
    """
    sigma_m = f.fix[POINT_SIGMA] + FLOOR_M  # a second: to allow more would hide a filter gone astray
    if np.isnan(f.fix[VELOCITY]):  # then a wrong heading looks just like a slide
        sigma_m = min(sigma_m, MAX_BLIND_WALK_M)
    more = 0.2 * (f.likeness - USUAL_LIKENESS) * variance / f.fix_period_s
    f.walk[POS] = f.walk[POS + 1] = min(max(f.walk[POS] + more, 0.0), sigma_m * sigma_m)


@formula
def judge(f: Filter, aid: int, passed: bool) -> None:
    """Tell scatter from a jump and from drift, and mark the filter as lost when its patience is over."""
    part, first, rows = (0, 0, 2) if aid == LEVEL else (1, 2, 1)
    square, product, step, bend, variance = 0.0, 0.0, 0.0, 0.0, 0.0
    for row in range(rows):
        miss_m, last_m, before_m = f.residual[row], f.misses_m[0, first + row], f.misses_m[1, first + row]
        f.misses_m[0, first + row], f.misses_m[1, first + row] = miss_m, last_m
        second_m = miss_m - 2.0 * last_m + before_m
        square += miss_m * miss_m
        product += miss_m * last_m
        step += (miss_m - last_m) * (miss_m - last_m)
        bend += second_m * second_m / 6.0
        variance += f.aids[aid, kalman.VARIANCE + row]
    if aid == LEVEL and (passed or not f.jumped[0]) and not (f.still or f.force_doubt):
        f.likeness += 0.05 * (min(max(product / variance, -3.0), 3.0) - f.likeness)
        if f.likeness > 0.5:  # that is no white noise
            f.noise[aid] = min(f.noise[aid], max(0.7 * f.noise[aid], 4.0))
    if passed:
        if aid == LEVEL and f.refusals[0] == 0.0 and not (f.still or f.force_doubt):
            learn_wander(f, variance / rows)
        f.refusals[part] = 0.0
        return
    f.refusals[part] += 1.0
    if f.refusals[part] == 1.0:
        fresh = f.time_s - f.fused_s[aid] < 2.5 * f.fix_period_s + 0.5
        f.jumped[part] = 1.0 if fresh and step > 8.0 * variance else 0.0
    elif f.refusals[part] >= 3.0 and bend > 4.0 * variance:  # they scatter far more than they claim
        f.noise[aid] = min(f.noise[aid] * min(bend / variance, 10.0), f.rules[aid, GREATEST])
    if square < HARMLESS_M * HARMLESS_M:
        for axis in range(first, first + rows):
            f.P[POS + axis, POS + axis] += square
            f.P[VEL + axis, VEL + axis] += 0.0 if f.jumped[part] else square
    elif f.time_s - f.refused_s[aid] > (JUMP_PATIENCE_S if f.jumped[part] else DRIFT_PATIENCE_S) - 0.05:
        f.lost += 1.0 + part
