"""The forward speed from the wheels.

The readings of a tick are averaged, and held against the speed at their mean time: their errors of counting
cancel only in a sum, and a slip passes the gate less easily there.
"""

from typing import Any

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.nav.ekf.core.aid import Aid, declare
from mrs.nav.ekf.core.events import DATA, TIME, declare_sensor
from mrs.nav.ekf.core.geometry import WARM_TICKS, beyond_noise, wheel_speed
from mrs.nav.ekf.core.phases import Phase
from mrs.nav.ekf.core.state import AXLE_X, AXLE_Z, SMOOTH_S, Filter, declare_state, open_state
from mrs.nav.math import kalman
from mrs.nav.math.formula import formula
from mrs_messages import topics

SENSOR = declare_sensor(topics.ODOMETER, ("speed_m_s",))
SCALE = declare_state("odometer_scale", 0.04, walk=5e-5)  # speedometers read high, and tyres warm up
LAG = declare_state("odometer_lag_s", 0.1, walk=1e-4)  # a car filters its wheel speeds
SIGMA_M_S, SIGMA_SHARE = 0.06, 0.003  # of one tick's mean: bumps, and slip under load
CREEP_M_S = 0.5  # below this many wheels read nothing, and those without a sign may go either way
SILENT_S = 1.5  # a reading that has not been fused for longer no longer speaks against a stop


def configure(f: Filter, vehicle: Vehicle, _settings: Any) -> None:
    """With no table of its own, the odometer is taken to be in line with the IMU."""
    if vehicle.odometer:
        arm_m = np.subtract(vehicle.odometer.offset_m, vehicle.imu.offset_m)
        f.x[AXLE_X], f.odometer.right_m, f.x[AXLE_Z] = arm_m


@formula
def receive(f: Filter, _aid: int, sample: kalman.Array) -> None:
    """Add a sample to this tick's."""
    own = f.odometer
    own.count, f.wheels_s = own.count + 1, sample[TIME]
    own.total_m_s += sample[DATA]
    own.total_s += sample[TIME] - f.tick_s
    if sample[DATA] < -CREEP_M_S:
        f.wheels_signed = True


@formula
def observe(f: Filter, aid: int, _sample: kalman.Array) -> int:
    """reading = (1 + scale) · the forward speed a lag ago, or its size if no reading was ever negative."""
    own = f.odometer
    if f.time_s - f.fused_s[aid] > SILENT_S:
        f.wheels_m_s = 0.0
    if own.count == 0:
        return 0
    reading_m_s, mean_s = own.total_m_s / own.count, f.tick_s + own.total_s / own.count
    own.count, own.total_m_s, own.total_s = 0, 0.0, 0.0
    f.wheels_m_s = reading_m_s if f.refused_s[aid] == np.inf else 0.0
    stuck = abs(reading_m_s - own.last_m_s) < 1e-9 and f.refused_s[aid] < np.inf
    own.last_m_s = reading_m_s
    if stuck and not f.still:  # or the growing covariance would let it in at last
        f.aids[aid, kalman.REJECTED] += 1.0
        return 0
    if f.still or f.phase == Phase.LEVELLED or f.ticks < WARM_TICKS:
        return 0
    open_state(f, SCALE)
    open_state(f, LAG)
    h = f.jacobian[0]
    lead = mean_s - f.time_s + SMOOTH_S - f.x[LAG]
    speed_m_s = wheel_speed(f, h, 0, own.right_m) + f.surge_m_s2[0] * lead
    if abs(reading_m_s) < CREEP_M_S and abs(speed_m_s) < 2.0 * CREEP_M_S and f.has_fix:
        return 0
    if speed_m_s < 0.0 and not f.wheels_signed:
        reading_m_s = -abs(reading_m_s)
    gain = 1.0 + f.x[SCALE]
    h[LAG] = -beyond_noise(f, f.surge_m_s2[0])
    for i in range(len(h)):
        h[i] *= gain
    h[SCALE] = speed_m_s
    f.residual[0] = reading_m_s - gain * speed_m_s
    f.sigma[0] = SIGMA_M_S + SIGMA_SHARE * abs(speed_m_s)
    return 1


_MEMORY = {"right_m": float, "count": int, "total_m_s": float, "total_s": float, "last_m_s": float}
AID = declare(
    Aid(
        "odometer", observe, SENSOR, averaged=True, gate_sigmas=3.5, noise_range=(1.0, 25.0),
        memory=_MEMORY, configure=configure, receive=receive,
    )
)  # fmt: skip
