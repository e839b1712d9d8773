"""An IMU's errors from its still poses.

Six faces and three turns give bias, scale and misalignment of accelerometers and gyros.

Four level headings give the biases alone. Turning on the spot reverses both the bench's slope and the level
part of the Earth's rate, and leaves the biases as they are. So neither a level bench nor north is needed.
"""

import itertools
import logging
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from mrs.analysis.calibration.poses import (
    FACES,
    SHORTEST_POSE_S,
    Fit,
    IncompleteError,
    Pose,
    Site,
    Turn,
    angle_rad,
    between,
    find_turns,
    listed,
    pose_row,
    start_and_end,
    steps_s,
)
from mrs.analysis.rests import ImuArrays
from mrs.analysis.series import Array
from mrs.config.calibration import Calibration

ACROSS_WEIGHT = 0.02
"""A tilt of the bench shows in full across gravity, but only by its cosine along it."""

log = logging.getLogger(__name__)


def fit_faces(imu: ImuArrays, rests: list[Pose], site: Site) -> Fit:
    """Needs a pose on each face, and a whole turn about each axis."""
    poses = [pose for pose in rests if pose.seconds >= SHORTEST_POSE_S]
    turns = find_turns(imu, rests)
    _check_complete(poses, turns)
    accel_matrix, accel_bias = _accelerometers(poses, site)
    forces = {p: np.linalg.solve(accel_matrix, p.accel_m_s2 - accel_bias) for p in rests}
    ups = {pose: force / np.linalg.norm(force) for pose, force in forces.items()}

    gyro_matrix = np.eye(3)
    for _ in range(3):  # the bias depends on the matrix only through the Earth's rate
        gyro_bias = _gyro_bias(poses, [ups[pose] for pose in poses], gyro_matrix, site)
        rates = {p: np.linalg.solve(gyro_matrix, p.gyro_rad_s - gyro_bias) for p in rests}
        earth = {pose: _earth_rate(rate, ups[pose], site) for pose, rate in rates.items()}
        # ∫(measured − bias) dt = matrix × ∫true dt
        true = np.array([_true_angle(imu, turn, earth[turn.before], gyro_bias) for turn in turns])
        measured = np.array(
            [((imu.gyro_rad_s[t.rows] - gyro_bias) * steps_s(imu, t.rows)).sum(0) for t in turns]
        )
        gyro_matrix = np.linalg.lstsq(true, measured, rcond=None)[0].T

    def row(pose: Pose) -> dict[str, Any]:
        up = ups[pose]
        tilt = None if pose.face is None else np.degrees(np.arccos(min(1.0, up @ FACES[pose.face])))
        accel = float(np.linalg.norm(forces[pose])) - site.gravity_m_s2
        gyro = float(np.linalg.norm(rates[pose] - earth[pose]))
        return pose_row(imu, pose, pose.face or "oblique", accel, gyro, tilt)

    misses_deg = np.degrees(np.linalg.norm(measured - true @ gyro_matrix.T, axis=1))
    axes = [turn.axis for turn in turns]
    turn_rows = [
        {
            "name": f"{'xyz'[turn.axis]}_turn",
            **start_and_end(imu, turn.rows),
            "angle_deg": 360 * turn.revolutions,
            "residual_deg": miss if axes.count(turn.axis) > 1 else None,  # one turn is met exactly
        }
        for turn, miss in zip(turns, misses_deg, strict=True)
    ]
    return Fit(
        "six-faces",
        {
            "accel_bias_m_s2": accel_bias,
            "accel_matrix": accel_matrix,
            "gyro_bias_rad_s": gyro_bias,
            "gyro_matrix": gyro_matrix,
        },
        {"poses": [row(pose) for pose in poses], "turns": turn_rows},
    )


def _check_complete(poses: list[Pose], turns: list[Turn]) -> None:
    missing = []
    for face in FACES:
        if not any(pose.face == face for pose in poses):
            sign = "+" if face.endswith("up") else "-"
            missing.append(f"the pose {face} (3 s still, with accel_{face[0]} reading {sign}g)")
    for axis, name in enumerate("xyz"):
        if not any(turn.axis == axis for turn in turns):
            missing.append(f"{name}_turn (360° about {name}, with a rest before and after)")
    if missing:
        raise IncompleteError(f"six faces and three turns: the recording lacks {listed(missing)}")


def _accelerometers(poses: list[Pose], site: Site) -> tuple[Array, Array]:
    """Every pose gives the size of gravity. The faces also give its direction, less surely."""
    measured = np.array([pose.accel_m_s2 for pose in poses])
    on_face = np.array([pose.face is not None for pose in poses])
    ups = np.array([FACES[pose.face] for pose in poses if pose.face])
    seconds = np.array([pose.seconds for pose in poses])
    weights = np.sqrt(seconds / seconds.max())
    # Each face has one vote on the direction, however often it was down, so a sloping bench cancels.
    votes = np.array([1 / sum(other.face == p.face for other in poses) for p in poses if p.face])

    def residuals(x: Array) -> Array:
        force = np.linalg.solve(x[:9].reshape(3, 3), (measured - x[9:]).T).T
        along = (np.linalg.norm(force, axis=1) - site.gravity_m_s2) * weights
        across = np.cross(force[on_face], ups) * ACROSS_WEIGHT * np.sqrt(votes)[:, None]
        return np.r_[along, across.ravel()]

    start = np.r_[np.eye(3).ravel() * np.linalg.norm(measured, axis=1).mean() / site.gravity_m_s2, 0, 0, 0]
    best = least_squares(residuals, start, method="lm", xtol=1e-13, ftol=1e-13).x
    return best[:9].reshape(3, 3), best[9:]


def _gyro_bias(poses: list[Pose], ups: list[Array], matrix: Array, site: Site) -> Array:
    """Weighted least squares. The Earth's vertical rate is known; its level part is noise, as no heading is.

    So a gyro too noisy to feel the Earth gets the mean of all poses, and a fine one uses only the poses in
    which its axis is vertical.
    """
    normal, right = np.zeros((3, 3)), np.zeros(3)
    noise_rad2_s = np.median([pose.sigma_gyro_rad_s**2 * pose.seconds for pose in poses])
    for pose, up in zip(poses, ups, strict=True):
        variance, vertical = noise_rad2_s / pose.seconds, np.outer(up, up)
        weight = vertical / variance + (np.eye(3) - vertical) / (variance + site.rate_north_rad_s**2 / 2)
        weight = np.linalg.inv(matrix).T @ weight @ np.linalg.inv(matrix)
        normal += weight
        right += weight @ (pose.gyro_rad_s - matrix @ up * site.rate_up_rad_s)
    return np.linalg.solve(normal, right)


def _earth_rate(rate_rad_s: Array, up: Array, site: Site) -> Array:
    """The Earth's rate in the IMU's axes, with north where the gyros feel it."""
    level = rate_rad_s - up * (up @ rate_rad_s)
    return up * site.rate_up_rad_s + level * min(1.0, site.rate_north_rad_s / (np.linalg.norm(level) + 1e-15))


def _true_angle(imu: ImuArrays, turn: Turn, earth_rad_s: Array, bias_rad_s: Array) -> Array:
    """∫true dt over a turn: whole revolutions, plus the Earth's rate as the turning axes see it."""
    steps = steps_s(imu, turn.rows)
    whole = 2 * np.pi * turn.revolutions * np.eye(3)[turn.axis]
    swept = np.cumsum((imu.gyro_rad_s[turn.rows] - bias_rad_s)[:, turn.axis] * steps[:, 0])
    seen = Rotation.from_rotvec(-np.outer(swept / swept[-1], whole)).apply(earth_rad_s)
    return whole + (seen * steps).sum(axis=0)


def fit_headings(imu: ImuArrays, poses: list[Pose], site: Site, known: Calibration) -> Fit:
    """`poses` are all on one face. Scales and misalignments are taken from `known`."""
    up = FACES[str(poses[0].face)]
    yaws = _yaws_rad(imu, poses, up)
    quarters = {round(yaw / (np.pi / 2)) % 4 for yaw in yaws}
    if missing := [f"{90 * quarter}°" for quarter in range(4) if quarter not in quarters]:
        raise IncompleteError(
            f"four headings: the recording lacks a rest at {listed(missing)} clockwise from the first heading"
        )
    forward = np.roll(np.abs(up), 1)
    right = np.cross(forward, up)
    # A level vector (a, b) fixed to the bench, as the IMU sees it at each yaw.
    cos, sin = np.cos(yaws)[:, None], np.sin(yaws)[:, None]
    level = np.stack([cos * forward - sin * right, sin * forward + cos * right], axis=2)

    def fit(measured: Array, matrix: Array, vertical: float) -> tuple[Array, Array, Array]:
        # measured = matrix × (vertical × up + level × (a, b)) + bias
        design = np.concatenate([np.tile(np.eye(3), (len(poses), 1, 1)), matrix @ level], axis=2)
        left = measured - matrix @ up * vertical
        x = np.linalg.lstsq(design.reshape(-1, 5), left.ravel(), rcond=None)[0]
        return x[:3], x[3:], np.linalg.norm(left - design @ x, axis=1)

    accels, gyros = np.array([p.accel_m_s2 for p in poses]), np.array([p.gyro_rad_s for p in poses])
    accel_matrix = np.array(known.accel_matrix)
    slope = np.linalg.norm(fit(accels, accel_matrix, site.gravity_m_s2)[1])
    tilt_rad = np.arcsin(min(1.0, slope / site.gravity_m_s2))
    accel_bias, _, accel_left = fit(accels, accel_matrix, site.gravity_m_s2 * np.cos(tilt_rad))
    gyro_bias, _, gyro_left = fit(gyros, np.array(known.gyro_matrix), site.rate_up_rad_s)
    rows = [
        pose_row(imu, pose, f"heading_{round(np.degrees(yaw)) % 360}", accel, gyro, np.degrees(tilt_rad))
        for pose, yaw, accel, gyro in zip(poses, yaws, accel_left, gyro_left, strict=True)
    ]
    return Fit(
        "four-headings", {"accel_bias_m_s2": accel_bias, "gyro_bias_rad_s": gyro_bias}, {"poses": rows}
    )


def has_headings(imu: ImuArrays, poses: list[Pose]) -> bool:
    """False if the rests are one pose that a knock or a pause split up."""
    if len(poses) < 2:
        return False
    yaws = _measured_yaws_rad(imu, poses, FACES[str(poses[0].face)])
    return len(poses) > 2 if yaws is None else bool(np.abs(yaws).max() > np.pi / 4)


def _measured_yaws_rad(imu: ImuArrays, poses: list[Pose], up: Array) -> Array | None:
    angles = [angle_rad(imu, between(a, b), a.gyro_rad_s) for a, b in itertools.pairwise(poses)]
    turns = [-up @ angle for angle in angles if angle is not None]
    return np.cumsum([0.0, *turns]) if len(turns) == len(angles) else None


def _yaws_rad(imu: ImuArrays, poses: list[Pose], up: Array) -> Array:
    """Each pose's heading, clockwise from the first."""
    if (yaws := _measured_yaws_rad(imu, poses, up)) is not None:
        return yaws
    if len(poses) != 4:
        raise IncompleteError(
            f"four headings: the recording pauses between its {len(poses)} rests, so their headings are"
            " unknown; record exactly four, a quarter turn apart, or record the turns too"
        )
    log.warning("The recording pauses between the rests, so they are taken to be a quarter turn apart.")
    # Which way round does not move the biases, but the residuals need it. The slope tells.
    turn = np.arange(4) * np.pi / 2
    first, second, third, fourth = (pose.accel_m_s2 for pose in poses)
    return turn if np.cross(first - third, second - fourth) @ up > 0 else -turn
