"""The planar state as a position report, and what has been learned about the sensors."""

import math
from typing import Any

from mrs.nav.planar import state as s
from mrs.nav.planar.reception import Reception
from mrs.nav.planar.reckoning import Reckoner
from mrs.nav.planar.state import turned
from mrs.nav.reports import Row, report_row
from mrs_messages import Mode

COASTING_AFTER_S = 1.0
GRADE_SIGMA = 0.04
"""Height is the last fix's, and grows less certain by this share of the distance driven since."""
RATE_SIGMA_RAD_S = 0.005


def mode(reckoner: Reckoner, reception: Reception) -> Mode:
    """Aided means that a fix has been used lately: one may be missed."""
    if not reception.aligned:
        return "aligning"
    age_s = (reckoner.now.time_s or 0.0) - reception.accepted_s
    if age_s > COASTING_AFTER_S + 1.5 * reception.interval_s:
        return "coasting"
    return "aided" if reckoner.now.in_use else "gnss_only"


def position_report(reckoner: Reckoner, reception: Reception) -> Row:
    """Roll, pitch and vertical speed are unknown in the plane, and stay null."""
    now, x = reckoner.now, reckoner.now.x
    lat_deg, lon_deg, height_m = reckoner.place()
    sigmas = (reckoner.covariance.diagonal().clip(0) ** 0.5).tolist()
    sigma_n_m, sigma_e_m, sigma_yaw_rad = sigmas[s.NORTH], sigmas[s.EAST], sigmas[s.YAW]
    since_fix_m = now.driven_m + abs(reckoner.sums.forward_m) - reception.accepted_at_m
    vectors: dict[str, Any] = {"reset_m": reception.reset_m}
    if reception.aligned:
        forward_m_s = reckoner.speed_m_s
        right_m_s = reckoner.sideways_m_s(forward_m_s, now.turn_rad_s)
        vectors["vel_body_m_s"] = forward_m_s, right_m_s
        vectors["vel_ned_m_s"] = turned(x[s.YAW], forward_m_s, right_m_s)
        by_scale_m_s = sigmas[s.ODOMETER_SCALE] * forward_m_s if "odometer" in now.in_use else 0.0
        along_m_s = math.hypot(sigmas[s.SPEED], by_scale_m_s)
        across_m_s = math.hypot(forward_m_s * sigma_yaw_rad, 0.03)
        cos, sin = math.cos(x[s.YAW]), math.sin(x[s.YAW])
        vectors["sigma_vel_m_s"] = (
            math.hypot(along_m_s * cos, across_m_s * sin),
            math.hypot(along_m_s * sin, across_m_s * cos),
        )
        vectors["euler_deg"] = None, None, math.degrees(x[s.YAW]) % 360
        vectors["sigma_euler_deg"] = None, None, math.degrees(sigma_yaw_rad)
    elif reception.held:
        lat_deg, lon_deg = reception.held
        sigma_n_m, sigma_e_m = math.hypot(sigma_n_m, since_fix_m), math.hypot(sigma_e_m, since_fix_m)
    if "gyro" in now.in_use or "steering" in now.in_use:
        vectors["rate_rad_s"] = None, None, now.turn_rad_s
        by_bias_rad_s = sigmas[s.GYRO_BIAS] if "gyro" in now.in_use else 0.0
        vectors["sigma_rate_rad_s"] = None, None, math.hypot(RATE_SIGMA_RAD_S, by_bias_rad_s)
    vectors["point"], vectors["sigma_m"] = (lat_deg, lon_deg), (sigma_n_m, sigma_e_m)
    if reception.sigma_d_m is not None:
        vectors["point"] += (height_m,)
        vectors["sigma_m"] += (math.hypot(reception.sigma_d_m, GRADE_SIGMA * since_fix_m),)
    return report_row(now.time_s or 0.0, mode(reckoner, reception), reception.reset_count, **vectors)


def learned(reckoner: Reckoner, steering_ratio: float) -> dict[str, float]:
    """What measurements have narrowed down so far, each with its sigma. A scale of 0.02 reads 2 % high."""
    x = reckoner.now.x
    odometer, gyro, steering = (1 / (1 + x[i]) for i in (s.ODOMETER_SCALE, s.GYRO_SCALE, s.STEERING_SCALE))
    found: dict[str, float] = {}
    for name, index, value, slope in (
        ("gyro_bias_z_rad_s", s.GYRO_BIAS, x[s.GYRO_BIAS], 1.0),
        ("gyro_scale_z", s.GYRO_SCALE, gyro - 1, gyro**2),
        ("odometer_scale", s.ODOMETER_SCALE, odometer - 1, odometer**2),
        ("odometer_lag_s", s.ODOMETER_LAG, x[s.ODOMETER_LAG], 1.0),
        ("steering_ratio", s.STEERING_SCALE, steering_ratio * steering, steering_ratio * steering**2),
        ("axle_behind_m", s.AXLE, x[s.AXLE], 1.0),
        ("velocity_lag_s", s.VELOCITY_LAG, x[s.VELOCITY_LAG], 1.0),
    ):
        sigma = math.sqrt(max(reckoner.covariance[index, index], 0.0))
        if sigma < 0.95 * reckoner.first_sigmas[index]:
            found |= {name: value, f"sigma_{name}": sigma * slope}
    return found
