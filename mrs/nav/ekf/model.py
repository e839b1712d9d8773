"""What is assumed of the sensors and the vehicle, and the blank filter that follows from it."""

import math

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.nav.ekf import state as s
from mrs.nav.ekf.aids import AIDS
from mrs.nav.ekf.events import TIME
from mrs.nav.ekf.settings import EkfSettings
from mrs.nav.imu_grades import IMU_FIGURES, ImuFigures
from mrs.nav.math import kalman
from mrs.units import RAD_PER_DEG

FIX_BIAS_S, DEVIATION_S = 100.0, 300.0


def _imu_figures(settings: EkfSettings, vehicle: Vehicle) -> ImuFigures:
    """The grade's figures, with those that the settings give in their place."""
    given = {key: value for key in ImuFigures._fields if (value := getattr(settings, key, None))}
    return IMU_FIGURES[vehicle.imu.grade]._replace(**given)


def blank_filter(settings: EkfSettings, vehicle: Vehicle) -> s.FilterView:
    """A filter that knows the vehicle, and has not started."""
    f, imu = s.FilterView(np.zeros(1, s.FILTER)), _imu_figures(settings, vehicle)
    f.car, f.may_stop = vehicle.vehicle.kind == "car", vehicle.vehicle.kind != "boat"
    imu_m = np.array(vehicle.imu.offset_m)
    f.arm_control_m, f.arm_antenna_m = -imu_m, vehicle.gnss.offset_m - imu_m
    f.baseline_rad = vehicle.gnss.heading_offset_deg * RAD_PER_DEG
    f.prefilter_s = 1 / (2 * math.pi * settings.prefilter_hz) if settings.prefilter_hz else 0.0
    f.gnss_scale, f.sideslip_scale = settings.gnss_sigma_scale, settings.sideslip_scale
    densities = np.repeat([imu.gyro_noise_rad_s_rthz, imu.accel_noise_m_s2_rthz], 3)
    f.white = densities**2 * settings.noise_scale**2
    f.vibration_gain = (imu.vibration_share * settings.noise_scale) ** 2
    if not f.car:  # with no wheels to hold it, it moves smoothly, and the scatter is the sensor's own noise
        f.vibration_gain *= 4
    f.skew = imu.gyro_scale / 5
    if vehicle.odometer and any(vehicle.odometer.offset_m):
        f.arm_odometer_m = vehicle.odometer.offset_m - imu_m
        f.x[s.AXLE_X], f.x[s.AXLE_Z] = f.arm_odometer_m[0], f.arm_odometer_m[2]
    _set_priors(f, imu, settings.bias_walk_scale)
    for slot, rules in enumerate(AIDS.values()):
        f.aids[slot, kalman.GATE] = rules.gate_sigmas
        f.rules[slot] = *rules.noise_range, rules.from_refused, rules.teaches_imu
    f.noise, f.imu_noise, f.fused_s, f.refused_s = 1.0, 1.0, -math.inf, math.inf
    f.time_s = f.imu_s = f.lost_s = f.restless_s = f.latest[:, TIME] = -math.inf
    f.fix = f.reset_m = f.origin = math.nan
    f.mount[0], f.keep, f.period_s, f.fix_period_s = 1.0, 1.0, 0.01, 1.0
    return f


def _set_priors(f: s.FilterView, imu: ImuFigures, walk_scale: float) -> None:
    def assume(first: int, count: int, sigma: float, walk_per_root_s: float = 0.0) -> None:
        f.prior[first : first + count], f.walk[first : first + count] = sigma, walk_per_root_s**2

    # A Gauss-Markov process of sigma σ and time τ starts out as a random walk of 2 σ² / τ.
    to_walk = walk_scale * math.sqrt(2 / imu.bias_time_s)
    assume(s.GYRO_BIAS, 3, imu.gyro_bias_rad_s, imu.gyro_bias_instability_rad_s * to_walk)
    assume(s.ACCEL_BIAS, 3, imu.accel_bias_m_s2, imu.accel_bias_instability_m_s2 * to_walk)
    assume(s.GYRO_SCALE, 3, imu.gyro_scale, imu.gyro_scale * 1e-3)
    assume(s.ACCEL_SCALE, 3, imu.accel_scale, imu.accel_scale * 1e-3)
    if f.car:  # it hardly rolls, pitches or heaves, so these would only learn to shrink the noise
        assume(s.GYRO_SCALE, 2, 0.0)
        assume(s.ACCEL_SCALE + 2, 1, 0.0)
    assume(s.FIX_BIAS, 3, 1.0)
    assume(s.LEVER, 3, 0.15 if f.arm_antenna_m.any() or not f.car else 0.5)
    assume(s.MOUNT, 2, 4 * RAD_PER_DEG if f.car else 0.0, 0.003 * RAD_PER_DEG)
    assume(s.AXLE_X, 2, 1.5, 1e-3)
    assume(s.SLIP, 2, 0.005, 1e-5)
    assume(s.ODOMETER_SCALE, 1, 0.04, 5e-5)
    assume(s.ODOMETER_LAG, 1, 0.1, 1e-4)
    assume(s.TIME_OFFSET, 1, 0.07, 3e-4)
    assume(s.VELOCITY_LAG, 1, 0.1, 1e-4)
    assume(s.BASELINE, 1, (1.0 if f.car else 0.2) * RAD_PER_DEG)
    assume(s.DEVIATION, 1, (10 if f.car else 1.5) * RAD_PER_DEG)  # a car is steel
    assume(s.HARD_IRON, 3, 10 if f.car else 1.5, 2e-3)
    assume(s.HELD_YAW, 1, 0.0, 0.003 * RAD_PER_DEG)
    f.fading[s.FIX_BIAS : s.FIX_BIAS + 3], f.fading[s.DEVIATION] = 1 / FIX_BIAS_S, 1 / DEVIATION_S
