"""An IMU's rows: exact interval means, and then its errors."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from mrs.sim.motion import Array
from mrs.sim.sensors import DEG_H_RAD_S, MG_M_S2, SQRT_H_SQRT_S, axis_columns, gauss_markov, per_axis
from mrs.sim.settings import ImuModel
from mrs.sim.trajectory import Trajectory, from_euler
from mrs.table import Table

CHUNK_ROWS = 10_000
ENGINE_HZ = 27.3
IDLE_SHARE = 0.3  # of the vibration at speed
FULL_VIBRATION_M_S = 10.0


def body_from_imu(model: ImuModel) -> Rotation:
    """How the IMU really sits: as the vehicle file says, and then turned by the mounting error."""
    return from_euler(np.radians(model.mounting_error_deg)) * from_euler(np.radians(model.rotation_deg))


def interval_means(trajectory: Trajectory, end_s: Array, step_s: float) -> Array:
    """Mean rate and specific force over the intervals that end at these times, by Gauss quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(max(2, math.ceil(60 * step_s)))
    means = np.empty((len(end_s), 6))
    for first in range(0, len(end_s), CHUNK_ROWS):
        rows = slice(first, first + CHUNK_ROWS)
        time_s = np.add.outer(end_s[rows], (nodes - 1) * step_s / 2)
        values = np.hstack(trajectory.inertial(time_s.ravel())).reshape(*time_s.shape, 6)
        means[rows] = np.einsum("nij,i->nj", values, weights / 2)
    return means


def imu_table(model: ImuModel, trajectory: Trajectory, time_s: Array, rng: np.random.Generator) -> Table:
    """Columns of `imu.csv`. A positive time offset makes the stamps late."""
    step_s, errors = 1 / model.rate_hz, model.errors()
    means = interval_means(trajectory, time_s - model.time_offset_s, step_s)
    coarse_s = np.arange(0.0, time_s[-1] + 0.5, 0.5)
    speed_m_s = np.linalg.norm(trajectory.at(coarse_s).vel_ned_m_s, axis=1)
    shaking = np.interp(np.interp(time_s, coarse_s, speed_m_s), [0, FULL_VIBRATION_M_S], [IDLE_SHARE, 1])

    def measure(
        true: Array,
        bias: Array,
        scale_ppm: Array,
        instability: float,
        density: float,
        vibration: float,
        step: float,
    ) -> Array:
        """The figures are in the unit of `true`; `density` is its random walk in a root hour."""
        wander_rng, noise_rng, vibration_rng = rng.spawn(3)
        matrix = errors.misalignment_mrad * 1e-3 * rng.standard_normal((3, 3))
        np.fill_diagonal(matrix, 1 + scale_ppm * 1e-6)
        measured = true @ (body_from_imu(model).as_matrix() @ matrix.T) + bias
        if instability:
            measured += instability * gauss_markov(len(true), step_s, errors.instability_s, wander_rng)
        if density:
            measured += density / SQRT_H_SQRT_S / math.sqrt(step_s) * noise_rng.standard_normal(true.shape)
        if vibration:
            measured += vibration * _vibration(time_s, step_s, shaking, vibration_rng)
        return np.round(measured / step) * step if step else measured

    gyro = measure(
        means[:, :3],
        per_axis(errors.gyro_bias_deg_h, rng) * DEG_H_RAD_S,
        per_axis(errors.gyro_scale_ppm, rng),
        instability=math.radians(errors.gyro_instability_deg_h / 3600),
        density=math.radians(errors.gyro_noise_deg_sqrt_h),
        vibration=math.radians(errors.gyro_vibration_deg_s),
        step=math.radians(errors.gyro_step_deg_s),
    )
    accel = measure(
        means[:, 3:],
        per_axis(errors.accel_bias_mg, rng) * MG_M_S2,
        per_axis(errors.accel_scale_ppm, rng),
        instability=errors.accel_instability_mg * MG_M_S2,
        density=errors.accel_noise_m_s_sqrt_h,
        vibration=errors.accel_vibration_m_s2,
        step=errors.accel_step_m_s2,
    )
    return axis_columns("gyro_{}_rad_s", "xyz", gyro) | axis_columns("accel_{}_m_s2", "xyz", accel)


def _vibration(time_s: Array, step_s: float, shaking: Array, rng: np.random.Generator) -> Array:
    """An engine's tone and the road's rattle, of unit RMS at speed.

    A body that shakes goes nowhere, so this is the change of a bounded signal from row to row.
    """
    tone = np.sin(np.add.outer(2 * np.pi * ENGINE_HZ * time_s, rng.uniform(0, 2 * np.pi, 3)))
    tone /= 2 * max(abs(math.sin(math.pi * ENGINE_HZ * step_s)), 0.3)
    bounded = shaking[:, None] * (tone + rng.standard_normal(tone.shape) / 2)
    return np.diff(bounded, axis=0, prepend=0.0)
