"""Four level headings: biases alone.

Turning on the spot reverses both the bench's slope and the level part of the Earth's rate, and leaves the
biases as they are. So neither a level bench nor north is needed.
"""

import itertools
import logging

import numpy as np

from mrs.analysis.calibration.poses import (
    FACES,
    Fit,
    IncompleteError,
    Pose,
    Site,
    angle_rad,
    between,
    listed,
    start_and_end,
)
from mrs.analysis.rests import ImuArrays
from mrs.analysis.series import Array
from mrs.config.calibration import Calibration

log = logging.getLogger(__name__)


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
    slope = np.linalg.norm(fit(accels, np.array(known.accel_matrix), site.gravity_m_s2)[1])
    tilt_rad = np.arcsin(min(1.0, slope / site.gravity_m_s2))
    accel_bias, _, accel_left = fit(
        accels, np.array(known.accel_matrix), site.gravity_m_s2 * np.cos(tilt_rad)
    )
    gyro_bias, _, gyro_left = fit(gyros, np.array(known.gyro_matrix), site.rate_up_rad_s)
    rows = [
        {
            "name": f"heading_{round(np.degrees(yaw)) % 360}",
            **start_and_end(imu, pose.rows),
            "accel_residual_m_s2": accel,
            "gyro_residual_rad_s": gyro,
            "tilt_deg": np.degrees(tilt_rad),
        }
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
