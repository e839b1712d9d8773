"""Random errors, and the receiver, the odometer, the steering sensor and the magnetometer."""

import math
from collections.abc import Iterable

import numpy as np
from pygeomag import GeoMag
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from mrs.config.vehicle import Triple
from mrs.nav.math import earth
from mrs.nav.math.rotation import euler_from_quat
from mrs.sim.motion import Array
from mrs.sim.settings import GnssModel, MagModel, OdometerModel, SteeringModel
from mrs.sim.trajectory import Trajectory, Truth
from mrs.table import Table
from mrs.units import STANDARD_GRAVITY_M_S2
from mrs_messages.fields import POSITION

MG_M_S2 = STANDARD_GRAVITY_M_S2 / 1000
DEG_H_RAD_S = math.radians(1) / 3600
SQRT_H_SQRT_S = 60.0

VERTICAL = np.array([1.0, 1.0, 2.0])
SMALLEST_SIGMA = 1e-3  # a receiver never claims to be perfect
MULTIPATH_S = 6.0
FIELD_YEAR = 2026.0
FIELD_EVERY_S = 300.0
ROLLING_M_S = 1e-3


def per_axis(figure: float | Triple, rng: np.random.Generator) -> Array:
    """Three exact values as they are, or three draws with one standard deviation."""
    draws = rng.standard_normal(3)  # drawn either way, so that naming one error leaves the others alone
    return np.array(figure) if isinstance(figure, tuple) else figure * draws


def gauss_markov(rows: int, step_s: float, time_constant_s: float, rng: np.random.Generator) -> Array:
    """Three columns of unit variance, correlated as exp(−|Δt| / time constant), steady from the start."""
    keep = math.exp(-step_s / time_constant_s)
    kicks = rng.standard_normal((rows, 3))
    kicks[1:] *= math.sqrt(1 - keep * keep)
    return lfilter([1.0], [1.0, -keep], kicks, axis=0)


def within(time_s: Array, windows_s: Iterable[tuple[float, float]]) -> Array:
    """Which times lie in one of the windows; each holds its start but not its end."""
    inside = np.zeros(len(time_s), bool)
    for start_s, end_s in windows_s:
        inside |= (time_s >= start_s) & (time_s < end_s)
    return inside


def position_columns(truth: Truth, error_ned_m: Array | None = None) -> Table:
    """Latitude, longitude and height, displaced by an error."""
    point = np.degrees(truth.lat_rad), np.degrees(truth.lon_rad), truth.height_m
    if error_ned_m is not None:
        point = earth.displaced(point, error_ned_m.T)
    return dict(zip(POSITION, point, strict=True))


def axis_columns(pattern: str, axes: str, values: Array) -> Table:
    return {pattern.format(axis): values[:, i].copy() for i, axis in enumerate(axes)}


def attitude_columns(ned_from_body: Rotation) -> Table:
    x, y, z, w = ned_from_body.as_quat().T
    roll_deg, pitch_deg, yaw_deg = np.degrees(euler_from_quat((w, x, y, z)))
    return {"roll_deg": roll_deg, "pitch_deg": pitch_deg, "yaw_deg": yaw_deg % 360}


def gnss_table(model: GnssModel, trajectory: Trajectory, time_s: Array, rng: np.random.Generator) -> Table:
    """Columns of `gnss.csv`, outages not yet cut. The stated sigmas cover noise and wander, not multipath."""
    rows = len(time_s)
    white_rng, wander_rng, multipath_rng, velocity_rng, heading_rng = rng.spawn(5)
    truth = trajectory.at(time_s, np.add(model.offset_m, model.offset_error_m))
    error_ned_m = model.noise_m * white_rng.standard_normal((rows, 3))
    error_ned_m += model.wander_m * gauss_markov(rows, 1 / model.rate_hz, model.wander_s, wander_rng)
    error_ned_m = error_ned_m * VERTICAL + _multipath_ned_m(model, time_s, multipath_rng)
    for jump in model.jumps:
        error_ned_m[within(time_s, [jump.window_s])] += jump.offset_ned_m

    sigma_m = max(math.hypot(model.noise_m, model.wander_m), SMALLEST_SIGMA)
    table = position_columns(truth, error_ned_m)
    table |= axis_columns("sigma_{}_m", "ned", np.tile(sigma_m * VERTICAL, (rows, 1)))
    if model.velocity:
        noise_m_s = model.velocity_noise_m_s * velocity_rng.standard_normal((rows, 3))
        table |= axis_columns("vel_{}_m_s", "ned", truth.vel_ned_m_s + noise_m_s)
        table["sigma_vel_m_s"] = np.full(rows, max(model.velocity_noise_m_s, SMALLEST_SIGMA))
    if model.two_antennas:
        offset_rad = math.radians(model.heading_offset_deg)
        north, east, down = truth.ned_from_body.apply([math.cos(offset_rad), math.sin(offset_rad), 0.0]).T
        noise_deg = model.heading_noise_deg * heading_rng.standard_normal((2, rows))
        table["heading_deg"] = (np.degrees(np.arctan2(east, north)) + noise_deg[0]) % 360
        table["pitch_deg"] = np.degrees(np.arctan2(-down, np.hypot(north, east))) + noise_deg[1]
        table["sigma_heading_deg"] = np.full(rows, max(model.heading_noise_deg, SMALLEST_SIGMA))
        table["sigma_pitch_deg"] = table["sigma_heading_deg"].copy()
    return table


def _multipath_ned_m(model: GnssModel, time_s: Array, rng: np.random.Generator) -> Array:
    """Spells of 3 to 9 s in which the fixes are off by one vector, of `multipath_m` RMS horizontally."""
    spells = math.ceil(time_s[-1] / (MULTIPATH_S / 2)) + 1
    ends_s = np.cumsum(rng.uniform(MULTIPATH_S / 2, MULTIPATH_S * 1.5, spells))
    offsets_m = model.multipath_m / math.sqrt(2) * rng.standard_normal((spells, 3))
    offsets_m[rng.random(spells) >= model.multipath_share] = 0.0
    return offsets_m[np.searchsorted(ends_s, time_s)]


def odometer_table(
    model: OdometerModel, trajectory: Trajectory, time_s: Array, rng: np.random.Generator
) -> Table:
    """Columns of `odometer.csv`. A wheel that stands reads exactly zero."""
    true_m_s = trajectory.at(time_s, model.offset_m).vel_body_m_s[:, 0]
    wheel_m_s = true_m_s * np.where(within(time_s, model.slips_s), model.slip_scale, model.scale)
    noise_m_s = model.noise_m_s * np.minimum(np.abs(wheel_m_s) / 0.5, 1) * rng.standard_normal(len(time_s))
    speed_m_s = np.where(np.abs(wheel_m_s) > ROLLING_M_S, wheel_m_s + noise_m_s, 0.0)
    return {"speed_m_s": speed_m_s if model.signed else np.abs(speed_m_s)}


def steering_table(
    model: SteeringModel, trajectory: Trajectory, time_s: Array, rng: np.random.Generator
) -> Table:
    """Columns of `steering.csv`, by the bicycle model: tan(wheel angle) = wheelbase × turn rate / speed."""
    truth = trajectory.at(time_s)
    speed_m_s = truth.vel_body_m_s[:, 0]
    right_per_m = truth.rate_body_rad_s[:, 2] / np.where(np.abs(speed_m_s) > 0.05, speed_m_s, np.inf)
    left_deg = -model.ratio * np.degrees(np.arctan(model.wheelbase_m * right_per_m))
    return {"steering_wheel_deg": left_deg + rng.normal(model.bias_deg, model.noise_deg, len(time_s))}


def mag_table(
    model: MagModel, trajectory: Trajectory, time_s: Array, rng: np.random.Generator, body_from_imu: Rotation
) -> Table:
    """Columns of `mag.csv`: the World Magnetic Model's field, in the IMU's axes."""
    coarse_s = np.linspace(time_s[0], time_s[-1], 2 + int(time_s[-1] / FIELD_EVERY_S))
    places, magnetic = position_columns(trajectory.at(coarse_s)), GeoMag()
    fields = [
        magnetic.calculate(lat_deg, lon_deg, height_m / 1000, FIELD_YEAR)
        for lat_deg, lon_deg, height_m in zip(*places.values(), strict=True)
    ]
    coarse_nt = np.array([(field.x, field.y, field.z) for field in fields])
    field_ned_ut = np.column_stack([np.interp(time_s, coarse_s, axis / 1000) for axis in coarse_nt.T])
    field_ned_ut[within(time_s, model.disturbances_s)] += model.disturbance_ned_ut

    field_ut = (trajectory.at(time_s).ned_from_body * body_from_imu).apply(field_ned_ut, inverse=True)
    field_ut = field_ut * (1 + 1e-6 * per_axis(model.scale_ppm, rng)) + per_axis(model.hard_iron_ut, rng)
    return axis_columns("mag_{}_ut", "xyz", field_ut + model.noise_ut * rng.standard_normal(field_ut.shape))
