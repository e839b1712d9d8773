"""Hard and soft iron: the offset and the stretch that turn a sphere of readings into an ellipsoid."""

import logging

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from mrs.analysis.calibration.poses import FACES, Fit, IncompleteError, listed
from mrs.analysis.rests import ImuArrays
from mrs.analysis.series import Array, median_step, robust_sigma
from mrs.config.calibration import Calibration
from mrs.table import Table
from mrs_messages.fields import MAG

log = logging.getLogger(__name__)

LEAST_SPREAD_UT = 3.0
FLAT = 0.3
"""Readings whose thinnest spread is under this share of their widest lie on a ring, not on a shell."""
WIDEST_GAP_DEG = 100.0
WORST_RESIDUAL = 0.1
MAX_POINTS = 5000


def fit_magnetometer(table: Table, imu: ImuArrays | None, known: Calibration) -> Fit:
    """Tumbling gives all three axes. A level circle, all that a car or boat can do, gives the level two.

    The third is then taken from `known`.
    """
    field = np.column_stack([table[name] for name in MAG])
    whole = np.isfinite(field).all(axis=1)
    field, time_s = field[whole], table["time_s"][whole]
    if len(field) < 30 or np.linalg.norm(field.std(axis=0)) < LEAST_SPREAD_UT:
        raise IncompleteError("magnetometer: it hardly turns; tumble it, or drive a full circle")
    spreads, _ = _principal(_thinned(field))
    level = spreads[2] < FLAT * spreads[0]
    # A ring refines the known calibration, and a shell replaces it.
    start = known if level else Calibration()
    start_bias, start_matrix = np.array(start.mag_bias_ut), np.array(start.mag_matrix)
    if level and imu is not None and len(imu.time_s) > 1:
        field = field[_most_level(imu, time_s)]
    points = _thinned(np.linalg.solve(start_matrix, (field - start_bias).T).T)
    basis = _principal(points)[1][:2] if level else np.eye(3)
    centre, stretch = _ellipsoid(points @ basis.T)
    true = np.linalg.solve(stretch, (points @ basis.T - centre).T).T
    sizes = np.linalg.norm(true, axis=1)
    size = np.median(sizes)
    _check_coverage(true / sizes[:, None])
    residual = robust_sigma(sizes - size)
    if residual > WORST_RESIDUAL * size:
        raise IncompleteError(
            f"magnetometer: the field's size still varies by {residual / size:.0%} after the fit;"
            " move away from steel and motors, and turn on the spot"
        )
    if level:
        log.warning("The magnetometer only turned level, so its vertical axis is left as it is.")
    matrix = np.eye(3) + basis.T @ (stretch - np.eye(len(basis))) @ basis
    return Fit(
        "magnetometer",
        {"mag_bias_ut": start_bias + start_matrix @ (centre @ basis), "mag_matrix": start_matrix @ matrix},
        {"mag_field_ut": size, "mag_residual_ut": residual, "mag_level_only": bool(level)},
    )


def _thinned(field: Array) -> Array:
    """One reading from each small cell, so that a long rest counts no more than a quick pass."""
    cell = np.linalg.norm(np.ptp(np.percentile(field, [1, 99], axis=0), axis=0)) / 40 + 1e-9
    points = field[np.unique(np.floor(field / cell), axis=0, return_index=True)[1]]
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    points = points[distance < 3 * np.percentile(distance, 75) + 1e-9]
    return points[:: len(points) // MAX_POINTS + 1]


def _principal(points: Array) -> tuple[Array, Array]:
    variances, axes = np.linalg.eigh(np.cov(points.T))
    return np.sqrt(np.abs(variances[::-1])), axes.T[::-1]


def _most_level(imu: ImuArrays, time_s: Array) -> Array:
    """The half of the readings nearest the usual attitude: a tilt mixes the vertical field into the ring."""
    width = max(1, round(0.3 / median_step(imu.time_s)))
    smooth = uniform_filter1d(imu.accel_m_s2, width, axis=0)
    force = np.column_stack([np.interp(time_s, imu.time_s, axis) for axis in smooth.T])
    lean = np.linalg.norm(np.cross(force, np.median(force, axis=0)), axis=1) / np.sum(force**2, axis=1)
    return lean <= max(np.median(lean), np.radians(3))


def _ellipsoid(points: Array) -> tuple[Array, Array]:
    """The centre, and the symmetric stretch of determinant 1, in two dimensions or three."""
    n = points.shape[1]
    # Start from a sphere: |p|² = 2 c·p + (r² − |c|²) is linear.
    design = np.c_[2 * points, np.ones(len(points))]
    sphere = np.linalg.lstsq(design, np.sum(points**2, axis=1), rcond=None)[0]
    radius = np.sqrt(sphere[n] + sphere[:n] @ sphere[:n])
    upper = np.triu_indices(n)

    def shape(x: Array) -> Array:
        half = np.zeros((n, n))
        half[upper] = x[n:]
        return half + np.triu(half, 1).T

    def residuals(x: Array) -> Array:
        # Distance from the surface along the ray from the centre. It is in µT, so that growing without end
        # does not pay, as it would for |unit| − 1.
        offset = points - x[:n]
        unit = np.linalg.norm(offset @ shape(x), axis=1) / radius
        return np.linalg.norm(offset, axis=1) * (1 - 1 / np.maximum(unit, 1e-9))

    start = np.r_[sphere[:n], np.eye(n)[upper]]
    best = least_squares(residuals, start, loss="soft_l1", f_scale=0.02 * radius, x_scale="jac").x
    squeezes = np.linalg.eigvalsh(shape(best))
    if squeezes[0] < squeezes[-1] / 3:
        raise IncompleteError(
            "magnetometer: the readings lie on no ellipsoid; turn it through more directions"
        )
    stretch = np.linalg.inv(shape(best))
    return best[:n], stretch / np.linalg.det(stretch) ** (1 / n)


def _check_coverage(directions: Array) -> None:
    if directions.shape[1] == 2:
        angles = np.sort(np.degrees(np.arctan2(directions[:, 1], directions[:, 0])))
        if (gap := np.diff(np.r_[angles, angles[0] + 360]).max()) > WIDEST_GAP_DEG:
            raise IncompleteError(
                f"magnetometer: the circle lacks {gap:.0f}° of heading; turn all the way round"
            )
    elif missing := [face for face, up in FACES.items() if (directions @ up).max() < np.cos(np.radians(70))]:
        axes = [f"{'+' if face.endswith('up') else '-'}{face[0]}" for face in missing]
        raise IncompleteError(
            f"magnetometer: the field never comes near the {listed(axes)} axis; tumble it more"
        )
