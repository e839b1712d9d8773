"""Standing still: how it is told, and the velocity that follows."""

import numpy as np

from mrs.nav.ekf.events import TIME
from mrs.nav.ekf.fusion import Rules, declare
from mrs.nav.ekf.state import ACCEL_BIAS, ATT, GYRO_BIAS, TICK_S, VEL, WINDOW, Filter
from mrs.nav.math.formula import formula
from mrs.units import STANDARD_GRAVITY_M_S2

AID = declare("zero_velocity", Rules(3.5))

# What a car that idles and rocks may show from tick to tick, and what a thing that has been put down may.
CAR_FORCE_M_S2, CAR_RATE_RAD_S, CAR_SIGMA_M_S = 0.08, 0.008, 0.02
FREE_FORCE_M_S2, FREE_RATE_RAD_S, FREE_SIGMA_M_S = 0.02, 0.003, 0.005
FREE_TICKS = 4
MAX_SPEED_M_S = 3.0
BRAKING_S = 10.0
"""An estimate that slows more gently than this is drifting, not stopping."""


@formula
def quiet(f: Filter) -> bool:
    """Whether the IMU's means over the last ticks are steady, and show no turn. Ends the tick.

    An engine shakes the IMU far faster than a tick, so it counts only as the noise that it leaves in a mean.
    """
    for i in range(6):
        for k in range(WINDOW - 1, 0, -1):
            f.window[k, i] = f.window[k - 1, i]
        f.window[0, i] = f.tick_sum[i] / (f.tick_sum[6] + 1e-12)
        f.tick_sum[i] = 0.0
    f.tick_sum[6] = 0.0
    f.ticks += 1.0
    ticks = WINDOW if f.car else FREE_TICKS
    if f.ticks < ticks or not f.may_stop:
        return False
    for first in (0, 3):
        if first == 0:
            allowed = CAR_RATE_RAD_S if f.car else FREE_RATE_RAD_S
        else:
            allowed = CAR_FORCE_M_S2 if f.car else FREE_FORCE_M_S2
        excess = -allowed * allowed
        for i in range(first, first + 3):
            total, squares = 0.0, 0.0
            for k in range(ticks):
                total += f.window[k, i]
                squares += f.window[k, i] * f.window[k, i]
            mean, noise = total / ticks, f.vibration[i] * f.period_s / TICK_S
            excess += squares / ticks - mean * mean - 2.0 * noise
            turn = mean - f.x[GYRO_BIAS + i]
            doubt = f.P[GYRO_BIAS + i, GYRO_BIAS + i] + noise / ticks
            if first == 0 and turn * turn > 0.25 * allowed * allowed + 16.0 * doubt:
                return False
        if excess > 0.0:
            return False
    return True


@formula
def observe(f: Filter, is_quiet: bool) -> int:
    """velocity = 0. A smooth cruise is quiet too, so the estimate must be slow, and not gathering speed."""
    speed2 = f.vel_m_s[0] * f.vel_m_s[0] + f.vel_m_s[1] * f.vel_m_s[1]
    doubt = f.P[VEL, VEL] + f.P[VEL + 1, VEL + 1]
    speed_m_s = np.sqrt(speed2)
    f.cruise_m_s = max(speed_m_s, f.cruise_m_s + (speed_m_s - f.cruise_m_s) * TICK_S / BRAKING_S)
    if speed2 > 12.0 * doubt + 0.01:
        return 0
    if not is_quiet or f.time_s < f.restless_s or abs(f.odometer_m_s) > 0.1:
        return 0
    if f.has_fix:
        aided = f.time_s - f.fix[TIME] < 2.0 * f.fix_period_s + 1.0
        if speed2 > MAX_SPEED_M_S * MAX_SPEED_M_S or doubt > (0.5 if aided else 10.0):
            return 0
        if f.cruise_m_s > 0.3 and speed2 > 0.16 * f.cruise_m_s * f.cruise_m_s:
            return 0  # growing doubt alone stops no vehicle: the estimate must have slowed
    excess = -0.01
    for i in range(2):
        tilt = STANDARD_GRAVITY_M_S2 * STANDARD_GRAVITY_M_S2 * f.P[ATT + i, ATT + i]
        noise = f.vibration[3 + i] * f.period_s / TICK_S
        excess += f.accel_ned_m_s2[i] * f.accel_ned_m_s2[i] - 9.0 * noise
        excess -= 0.0 if f.still else 9.0 * (tilt + f.P[ACCEL_BIAS + i, ACCEL_BIAS + i])
    if excess > 0.0:
        return 0
    for axis in range(3):
        f.jacobian[axis][VEL + axis] = 1.0
        f.residual[axis] = -f.vel_m_s[axis]
        shaken = f.vibration[3 + axis] * f.period_s * f.period_s
        f.sigma[axis] = (CAR_SIGMA_M_S if f.car else FREE_SIGMA_M_S) + np.sqrt(shaken)
    return 3
