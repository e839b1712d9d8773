"""What the procedures share: a bench's still poses and turns, what the Earth adds to both, and a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrs.analysis.rests import GAP_S, ImuArrays
from mrs.analysis.series import Array
from mrs.errors import InputError

SHORTEST_POSE_S = 1.0
"""What is surely left of the 3 s that users are asked for, once a rest has lost its edges."""
MAX_PAUSES = 7
"""Within one turn."""
LEVEL_DEG = 12.0
"""A pose is on a face if gravity reads this close to an axis; an uncalibrated bias alone is worth 5°."""
FACES = {
    f"{axis}_{way}": sign * np.eye(3)[i]
    for i, axis in enumerate("xyz")
    for way, sign in (("up", 1), ("down", -1))
}
"""The direction of up in the IMU's axes: on `x_up`, the x accelerometer reads +g."""


@dataclass(frozen=True)
class Site:
    """Gravity and the Earth's rate at the bench."""

    gravity_m_s2: float
    rate_up_rad_s: float
    rate_north_rad_s: float


@dataclass(frozen=True, eq=False)
class Pose:
    """The means of one rest."""

    rows: slice
    seconds: float
    accel_m_s2: Array
    gyro_rad_s: Array
    sigma_gyro_rad_s: float
    face: str | None


@dataclass(frozen=True)
class Turn:
    """Whole revolutions about one axis, between two rests on the same face."""

    before: Pose
    after: Pose
    axis: int
    revolutions: int

    @property
    def rows(self) -> slice:
        return between(self.before, self.after)


def pose_of(imu: ImuArrays, rows: slice) -> Pose:
    accel = imu.accel_m_s2[rows].mean(axis=0)
    face = max(FACES, key=lambda name: FACES[name] @ accel)
    level = FACES[face] @ accel > np.cos(np.radians(LEVEL_DEG)) * np.linalg.norm(accel)
    # From the means of long pieces, since a ring laser's dither averages out faster than white noise.
    pieces = np.array([piece.mean(axis=0) for piece in np.array_split(imu.gyro_rad_s[rows], 4)])
    sigma = float(np.sqrt(pieces.var(axis=0, ddof=1).mean() / len(pieces)))
    gyro = imu.gyro_rad_s[rows].mean(axis=0)
    return Pose(rows, imu.seconds(rows), accel, gyro, max(sigma, 1e-9), face if level else None)


def between(before: Pose, after: Pose) -> slice:
    return slice(before.rows.stop, after.rows.start)


def start_and_end(imu: ImuArrays, rows: slice) -> dict[str, float]:
    """When a pose or a turn was, as keys of its row of residuals."""
    return {"start_s": imu.time_s[rows.start], "end_s": imu.time_s[rows.stop - 1]}


def pose_row(imu: ImuArrays, pose: Pose, name: str, accel: float, gyro: float, tilt: Any) -> dict[str, Any]:
    """A pose's row of residuals. `tilt` is in degrees, or None where it is on no face."""
    residuals = {"accel_residual_m_s2": accel, "gyro_residual_rad_s": gyro, "tilt_deg": tilt}
    return {"name": name, **start_and_end(imu, pose.rows), **residuals}


def steps_s(imu: ImuArrays, rows: slice) -> Array:
    """The interval that each row stands for, as a column."""
    return np.diff(imu.time_s[rows.start - 1 : rows.stop])[:, None]


def angle_rad(imu: ImuArrays, rows: slice, bias_rad_s: Array) -> Array | None:
    """The integral of the gyros, or None if the recording paused meanwhile."""
    steps = steps_s(imu, slice(rows.start, rows.stop + 1))
    if steps.max() > GAP_S:
        return None
    return ((imu.gyro_rad_s[rows] - bias_rad_s) * steps[:-1]).sum(axis=0)


def find_turns(imu: ImuArrays, poses: list[Pose]) -> list[Turn]:
    """Each turn of ±360° or a multiple. It may pause on the way, as a hand does to change its grip."""
    turns, first = [], 0
    while first < len(poses) - 1:
        if found := _turn_from(imu, poses[first], poses[first + 1 : first + 2 + MAX_PAUSES]):
            turns.append(found)
        first = poses.index(found.after) if found else first + 1
    return turns


def _turn_from(imu: ImuArrays, before: Pose, later: list[Pose]) -> Turn | None:
    """Follow the rotation from rest to rest while it keeps to one axis, until it has come full circle."""
    for after in later:
        angle = angle_rad(imu, between(before, after), before.gyro_rad_s)
        if angle is None or np.linalg.norm(angle) < 0.3:
            return None
        axis = int(np.abs(angle).argmax())
        if np.linalg.norm(np.delete(angle, axis)) > 0.15 * abs(angle[axis]):
            return None
        revolutions = round(angle[axis] / (2 * np.pi))
        same_side_up = np.linalg.norm(after.accel_m_s2 - before.accel_m_s2) < 0.35
        if revolutions and same_side_up and abs(angle[axis] / (2 * np.pi * revolutions) - 1) < 0.1:
            return Turn(before, after, axis, revolutions)
    return None


class IncompleteError(InputError):
    """The recording lacks something that a procedure needs."""


@dataclass(frozen=True)
class Fit:
    """`values` are keys of the calibration file, and `details` are residuals and what was found."""

    procedure: str
    values: dict[str, Any]
    details: dict[str, Any] = field(default_factory=dict)


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
