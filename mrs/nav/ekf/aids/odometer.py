"""The forward speed from the wheels, as the mean over a tick."""

import numpy as np

from mrs.nav.ekf.events import DATA, TIME
from mrs.nav.ekf.fusion import Rules, declare, open_state
from mrs.nav.ekf.geometry import beyond_noise, wheel_speed
from mrs.nav.ekf.state import ODOMETER_LAG, ODOMETER_SCALE, SMOOTH_S, STATES, Filter
from mrs.nav.math import kalman
from mrs.nav.math.formula import formula
from mrs.nav.math.kalman import Array

AID = declare("odometer", Rules(3.5, (1.0, 25.0)))
SIGMA_M_S, SIGMA_SHARE = 0.06, 0.003
CREEP_M_S = 0.5
"""Below this many wheels read nothing, and the direction of one without a sign is in doubt."""


@formula
def receive(f: Filter, sample: Array) -> None:
    """Add a sample to this tick's."""
    f.odometer[0] += 1.0
    f.odometer[1] += sample[DATA]
    f.odometer[2] += sample[TIME] - f.tick_s
    if sample[DATA] < -CREEP_M_S:
        f.odometer_signed = 1.0


@formula
def observe(f: Filter) -> int:
    """reading = (1 + scale) · the forward speed a lag ago, or its size if no reading was ever negative."""
    count, total_m_s, total_s = f.odometer[0], f.odometer[1], f.odometer[2]
    f.odometer[0] = f.odometer[1] = f.odometer[2] = 0.0
    if f.time_s - f.fused_s[AID] > 1.5:
        f.odometer_m_s = 0.0
    if count == 0.0:
        return 0
    reading_m_s = total_m_s / count
    f.odometer_m_s = reading_m_s if f.refused_s[AID] == np.inf else 0.0
    stuck = abs(reading_m_s - f.odometer_last_m_s) < 1e-9 and f.refused_s[AID] < np.inf
    f.odometer_last_m_s = reading_m_s
    if stuck and not f.still:  # or the growing covariance would let it in at last
        f.aids[AID, kalman.REJECTED] += 1.0
        return 0
    if f.still or not f.steered or f.ticks < 10.0:
        return 0
    open_state(f, ODOMETER_SCALE)
    open_state(f, ODOMETER_LAG)
    h = f.jacobian[0]
    lead = f.tick_s + total_s / count - f.time_s + SMOOTH_S - f.x[ODOMETER_LAG]
    speed_m_s = wheel_speed(f, h, 0, f.arm_odometer_m[1]) + f.surge_m_s2[0] * lead
    if abs(reading_m_s) < CREEP_M_S and abs(speed_m_s) < 2.0 * CREEP_M_S and f.has_fix:
        return 0
    if speed_m_s < 0.0 and not f.odometer_signed:
        reading_m_s = -abs(reading_m_s)
    gain = 1.0 + f.x[ODOMETER_SCALE]
    h[ODOMETER_LAG] = -beyond_noise(f, f.surge_m_s2[0])
    for i in range(STATES):
        h[i] *= gain
    h[ODOMETER_SCALE] = speed_m_s
    f.residual[0] = reading_m_s - gain * speed_m_s
    f.sigma[0] = SIGMA_M_S + SIGMA_SHARE * abs(speed_m_s)
    return 1
