"""The output of a navigator that computes its own solution: the truth, plus errors that obey Schuler."""

import math

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from mrs.nav.math import earth
from mrs.sim.motion import Array
from mrs.sim.sensors import (
    DEG_H_RAD_S,
    MG_M_S2,
    SQRT_H_SQRT_S,
    attitude_columns,
    axis_columns,
    per_axis,
    position_columns,
)
from mrs.sim.settings import InsModel
from mrs.sim.trajectory import EARTH_RATE_ECEF_RAD_S, Trajectory, ecef_from_ned
from mrs.table import Table
from mrs.units import STANDARD_GRAVITY_M_S2

VERTICAL_DAMPING_S = 60.0  # left alone the height would run away, so such navigators damp it


def ins_table(model: InsModel, trajectory: Trajectory, time_s: Array, rng: np.random.Generator) -> Table:
    """Columns of `ins.csv`, at the control point, by the psi-angle error model."""
    step_s, truth = 1 / model.rate_hz, trajectory.at(time_s)
    gyro_bias_rad_s = per_axis(model.gyro_bias_deg_h, rng) * DEG_H_RAD_S
    accel_bias_m_s2 = per_axis(model.accel_bias_mg, rng) * MG_M_S2
    start_error_m = per_axis(model.start_error_m, rng)
    white = rng.standard_normal((2, len(time_s), 3)) / SQRT_H_SQRT_S / math.sqrt(step_s)
    gyro_rad_s = gyro_bias_rad_s + math.radians(model.gyro_noise_deg_sqrt_h) * white[0]
    accel_m_s2 = accel_bias_m_s2 + model.accel_noise_m_s_sqrt_h * white[1]

    # The computed attitude is exp([ψ]×) times the true one. Against the stars, ψ is the sum of gyro errors.
    stars_from_ecef = Rotation.from_rotvec(np.outer(time_s, EARTH_RATE_ECEF_RAD_S))
    stars_from_ned = stars_from_ecef * ecef_from_ned(truth.lat_rad, truth.lon_rad)
    aligned_rad = _aligned_rad(truth.ned_from_body[0], truth.lat_rad[0], gyro_bias_rad_s, accel_bias_m_s2)
    drift_rad = np.cumsum((stars_from_ned * truth.ned_from_body).apply(gyro_rad_s), axis=0) * step_s
    psi_rad = stars_from_ned.apply(stars_from_ned[0].apply(aligned_rad) + drift_rad, inverse=True)

    force_ned_m_s2 = truth.ned_from_body.apply(trajectory.inertial(time_s)[1])
    push_m_s2 = np.cross(psi_rad, force_ned_m_s2) + truth.ned_from_body.apply(accel_m_s2)

    # With z = north + i east:  z̈ = push − (g/R) z + 2i Ω sin(lat) ż,  which is two first-order lags in turn.
    spin_rad_s = earth.RATE_RAD_S * math.sin(truth.lat_rad[0])
    radius_m = earth.RADIUS_M
    schuler_rad_s = math.sqrt(spin_rad_s**2 + STANDARD_GRAVITY_M_S2 / radius_m)
    roots = 1j * (spin_rad_s + schuler_rad_s), 1j * (spin_rad_s - schuler_rad_s)
    z_m, z_m_s = _second_order(push_m_s2[:, 0] + 1j * push_m_s2[:, 1], roots, step_s)
    down_m, down_m_s = _second_order(push_m_s2[:, 2], (-1 / VERTICAL_DAMPING_S,) * 2, step_s)

    # The solution is given in the level axes of the place where the navigator believes it is.
    error_ned_m = np.column_stack([z_m.real, z_m.imag, down_m.real])
    level_rad = np.column_stack([z_m.imag, -z_m.real, -z_m.imag * np.tan(truth.lat_rad)]) / radius_m
    vel_ned_m_s = truth.vel_ned_m_s + np.column_stack([z_m_s.real, z_m_s.imag, down_m_s.real])
    return (
        position_columns(truth, error_ned_m + start_error_m)
        | axis_columns("vel_{}_m_s", "ned", vel_ned_m_s - np.cross(level_rad, vel_ned_m_s))
        | attitude_columns(Rotation.from_rotvec(psi_rad - level_rad) * truth.ned_from_body)
        | axis_columns("rate_{}_rad_s", "xyz", truth.rate_body_rad_s + gyro_rad_s)
    )


def _aligned_rad(ned_from_body: Rotation, lat_rad: float, gyro_rad_s: Array, accel_m_s2: Array) -> Array:
    """What gyrocompassing leaves: tilts that hide the level accelerometers' biases, and a heading error
    that hides the east gyro's."""
    north_m_s2, east_m_s2, _ = ned_from_body.apply(accel_m_s2) / STANDARD_GRAVITY_M_S2
    about_north_rad, about_east_rad = -east_m_s2, north_m_s2
    east_drift_rad = ned_from_body.apply(gyro_rad_s)[1] / earth.RATE_RAD_S
    heading_rad = -(east_drift_rad + about_north_rad * math.sin(lat_rad)) / math.cos(lat_rad)
    return np.array([about_north_rad, about_east_rad, heading_rad])


def _second_order(push: Array, roots: tuple[complex, complex], step_s: float) -> tuple[Array, Array]:
    """x and ẋ from rest, where (d/dt − roots[0]) (d/dt − roots[1]) x = push; by the trapezoidal rule."""

    def lag(signal: Array, root: complex) -> Array:
        keep = np.exp(root * step_s)
        return lfilter([step_s / 2, keep * step_s / 2], [1.0, -keep], signal)

    inner = lag(push, roots[0])
    x = lag(inner, roots[1])
    return x, roots[1] * x + inner
