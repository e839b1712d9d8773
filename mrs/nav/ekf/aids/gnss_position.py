"""The antenna's position, level and in height apart, and the verdict on a run of fixes that fail the gate."""

from dataclasses import replace
from typing import Any

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.nav.ekf.core.aid import Aid, declare
from mrs.nav.ekf.core.events import FIX, POINT, POINT_SIGMA, TIME, VELOCITY
from mrs.nav.ekf.core.fusion import GREATEST
from mrs.nav.ekf.core.geometry import lead_s, point_motion, position_row, unit
from mrs.nav.ekf.core.phases import Lock, Trigger, after, unsettled
from mrs.nav.ekf.core.state import POS, VEL, Filter, close_state, declare_state, vec
from mrs.nav.math import kalman
from mrs.nav.math.earth import offset_ned_m
from mrs.nav.math.formula import formula
from mrs.nav.math.kalman import Array

# The slow part of the receiver's error, in units of its sigma. The sky changes over minutes.
FIX_BIAS = declare_state("fix_bias_{}", 1.0, "ned", correlation_s=100.0, listed=False, with_position=True)

MIN_SIGMA_M, FLOOR_M = 0.01, 0.02  # no fix is surer; and the antenna sways by so much
UNSEEN_ACCEL_M_S2 = 0.5  # between the last IMU sample and the fix
FIRST_SLOW_SHARE, LAST_SLOW_SHARE = 0.95, 0.4  # the least share of σ that is slow: at first, and in the end
SLOW_SHARE_FIXES = 50.0  # so many fixes, which show how white they are, take it half way
NEW_SOLUTION_RATIO = 3.0  # a sigma that changes by more is of another kind of solution, with its own errors
FIRST_HEIGHT_M = 10.0  # the sigma added to the first height, so that it is sure to pass
CLIMB_M_S = 2.0  # with no heights, so much climb is allowed: that keeps the vertical channel stable
PERIOD_RATE, PERIOD_SLACK_S = 0.3, 0.5  # how fast the fixes' period is learned; an outage adds little to it

LIKENESS_RATE, MAX_LIKENESS = 0.05, 3.0  # the likeness is a mean over some twenty fixes, outliers clipped
USUAL_LIKENESS, HIGH_LIKENESS = 0.2, 0.5  # what an honest receiver shows; and what no white noise does,
WHITE_SHRINK, WHITE_FACTOR = 0.7, 4.0  # so that the factor on it then shrinks at each fix, down to this
WANDER_RATE = 0.2  # the share of the excess likeness that goes into the position's random walk at each fix
MAX_BLIND_WALK_M = 0.3  # in a second, with no velocities: a wrong heading then looks just like a slide

AIDED_PERIODS = 2.5  # two missed fixes are not yet an outage
JUMP_SQUARES = 8.0  # a step between innovations of over twice its sigma is a jump
SCATTER_REFUSALS, SCATTER_SQUARES = 3, 4.0  # so many in a row, zigzagging by twice their sigma, are scatter,
MAX_SCATTER_STEP = 10.0  # and raise the noise factor by at most this at a time
HARMLESS_M = 0.5  # a refused fix this close is no outlier worth riding out: the covariance is inflated
JUMP_TIMEOUT_S, DRIFT_TIMEOUT_S = 9.95, 0.95  # multipath passes, drift does not; short, for stamps' jitter


def configure(f: Filter, _vehicle: Vehicle, settings: Any) -> None:
    f.gnss_position.scale = settings.gnss_sigma_scale


@formula
def receive(f: Filter, _aid: int, fix: Array) -> None:
    """Keep the fix, and learn how often they come."""
    if fix[TIME] > f.fix[TIME]:
        period_s = min(fix[TIME] - f.fix[TIME], 2.0 * f.fix_period_s + PERIOD_SLACK_S)
        f.fix_period_s += PERIOD_RATE * (period_s - f.fix_period_s)
        change = fix[POINT_SIGMA] / f.fix[POINT_SIGMA]
        if change > NEW_SOLUTION_RATIO or change < 1 / NEW_SOLUTION_RATIO:
            for axis in range(3):
                close_state(f, FIX_BIAS + axis)
    if not (f.height_known or np.isnan(fix[POINT + 2])):
        f.point[2], f.height_known = fix[POINT + 2], True
        f.P[POS + 2, POS + 2] += FIRST_HEIGHT_M * FIRST_HEIGHT_M
    for i in range(len(fix)):
        f.fix[i] = fix[i]


@formula
def observe(f: Filter, aid: int, fix: Array) -> int:
    """fix = antenna + σ (slow error) + white noise. The innovations tell how much of σ is white."""
    first, rows = (0, 2) if aid == LEVEL else (2, 1)
    if aid == HEIGHT and np.isnan(fix[POINT + 2]):
        f.jacobian[0, VEL + 2], f.residual[0] = 1.0, -f.vel_m_s[2]
        f.sigma[0] = CLIMB_M_S / np.sqrt(f.noise[aid])
        return 1
    lead = lead_s(f, fix[TIME])
    predicted_m = point_motion(f, f.arm_antenna_m, lead, vec(f.smooth, 0))[0]
    measured_m = offset_ned_m(vec(f.point, 0), vec(fix, POINT))
    young = SLOW_SHARE_FIXES / (SLOW_SHARE_FIXES + f.aids[aid, kalman.FUSED])
    least = LAST_SLOW_SHARE + (FIRST_SLOW_SHARE - LAST_SLOW_SHARE) * young
    slow_share = np.sqrt(max(1.0 - f.noise[aid], least * least))
    for row in range(rows):
        axis = first + row
        h = f.jacobian[row]
        position_row(f, h, f.arm_antenna_m, lead, unit(axis))
        sigma_m = max(fix[POINT_SIGMA + axis] * f.gnss_position.scale, MIN_SIGMA_M)
        h[FIX_BIAS + axis] = slow_share * sigma_m
        f.residual[row] = measured_m[axis] - predicted_m[axis] - slow_share * sigma_m * f.x[FIX_BIAS + axis]
        f.sigma[row] = sigma_m + FLOOR_M + 0.5 * UNSEEN_ACCEL_M_S2 * lead * lead
    return rows


@formula
def learn_wander(f: Filter, variance: float) -> None:
    """Innovations that keep their sign show fixes that slide further than their sigma and velocity admit.

    The position is then let walk, so that the slide does not pass for an error of velocity or heading.
    """
    sigma_m = f.fix[POINT_SIGMA] + FLOOR_M  # a second: to allow more would hide a filter that diverges
    if np.isnan(f.fix[VELOCITY]):
        sigma_m = min(sigma_m, MAX_BLIND_WALK_M)
    more = WANDER_RATE * (f.gnss_position.likeness - USUAL_LIKENESS) * variance / f.fix_period_s
    f.walk[POS] = f.walk[POS + 1] = min(max(f.walk[POS] + more, 0.0), sigma_m * sigma_m)


@formula
def judge(f: Filter, aid: int, passed: bool) -> None:
    """Tell scatter from a jump and from drift, and move the lock on."""
    own = f.gnss_position
    part, first, rows = (0, 0, 2) if aid == LEVEL else (1, 2, 1)
    square, product, step, bend, variance = 0.0, 0.0, 0.0, 0.0, 0.0
    for row in range(rows):
        miss_m, last_m, before_m = f.residual[row], own.misses_m[0, first + row], own.misses_m[1, first + row]
        own.misses_m[0, first + row], own.misses_m[1, first + row] = miss_m, last_m
        second_m = miss_m - 2.0 * last_m + before_m
        square += miss_m * miss_m
        product += miss_m * last_m
        step += (miss_m - last_m) * (miss_m - last_m)
        bend += second_m * second_m / 6.0  # white noise gives 6 σ²
        variance += f.aids[aid, kalman.VARIANCE + row]
    tracking = f.lock[part] == Lock.TRACKING
    if aid == LEVEL and (passed or not own.jumped_last) and not (f.still or unsettled(f.phase)):
        likeness = min(max(product / variance, -MAX_LIKENESS), MAX_LIKENESS)
        own.likeness += LIKENESS_RATE * (likeness - own.likeness)
        if own.likeness > HIGH_LIKENESS:
            f.noise[aid] = min(f.noise[aid], max(WHITE_SHRINK * f.noise[aid], WHITE_FACTOR))
        if passed and tracking:
            learn_wander(f, variance / rows)
    if passed:
        f.lock[part], own.refusals[part] = after(f.lock[part], Trigger.FIX_PASSED), 0.0
        return
    own.refusals[part] += 1.0
    if tracking:
        aided = f.time_s - f.fused_s[aid] < AIDED_PERIODS * f.fix_period_s + PERIOD_SLACK_S
        jumped = aided and step > JUMP_SQUARES * variance
        f.lock[part] = after(f.lock[part], Trigger.FIX_JUMPED if jumped else Trigger.FIX_DRIFTED)
        own.jumped_last = jumped if aid == LEVEL else own.jumped_last
    elif own.refusals[part] >= SCATTER_REFUSALS and bend > SCATTER_SQUARES * variance:
        f.noise[aid] = min(f.noise[aid] * min(bend / variance, MAX_SCATTER_STEP), f.rules[aid, GREATEST])
    jumped = f.lock[part] == Lock.JUMPED
    if square < HARMLESS_M * HARMLESS_M:
        for axis in range(first, first + rows):
            f.P[POS + axis, POS + axis] += square
            f.P[VEL + axis, VEL + axis] += 0.0 if jumped else square
    elif f.time_s - f.refused_s[aid] > (JUMP_TIMEOUT_S if jumped else DRIFT_TIMEOUT_S):
        f.lock[part] = after(f.lock[part], Trigger.TIMEOUT)


_MEMORY = {
    "scale": float,
    "likeness": float,  # the correlation of one fix's innovation with the last one's
    "jumped_last": bool,  # the latest refusals began with a jump; refused fixes then say nothing of that
    "misses_m": (2, 3),  # the last two innovations
    "refusals": 2,  # in a row: level, height
}
# Receivers state from a thousandth to five times their white noise.
_HEIGHT = Aid(
    "gnss_height", observe, FIX, gate_sigmas=4.5, noise_range=(0.04, 1e6), teaches_imu=True, judge=judge
)
LEVEL = declare(replace(_HEIGHT, name="gnss_position", memory=_MEMORY, configure=configure, receive=receive))
HEIGHT = declare(_HEIGHT)
