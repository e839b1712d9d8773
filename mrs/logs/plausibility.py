"""Noticing a drive whose units, axes or clocks are not what its files say."""

import logging
from pathlib import Path

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.errors import InputError
from mrs.logs.motion import Array, GnssMotion, typical_size, vectors
from mrs.nav.math.rotation import level, matrix_from_euler
from mrs.table import Table, row_count
from mrs.units import STANDARD_GRAVITY_M_S2
from mrs_messages.fields import ACCEL, GYRO

log = logging.getLogger(__name__)

_MOUNTING_TOLERANCE_DEG = 25.0  # slopes and a boat's drift account for less


def check_gravity(imu: Table, vehicle: Vehicle, source: Path | str) -> None:
    """Refuse accelerations in g that claim to be in m/s². A calibration may scale any unit."""
    size = typical_size(vectors(imu, ACCEL)[1])
    if vehicle.imu.calibration or row_count(imu) < 2:
        return
    if empty := [name for name in GYRO + ACCEL if np.isnan(imu[name]).all()]:
        raise InputError(f"{source}: the column {empty[0]} is empty")
    if 0.8 < size < 1.25:
        raise InputError(
            f"{source}: gravity reads about 1 ({size:.2f}), so the accelerations are in g, not m/s²; "
            "name the columns accel_x_g and so on, or pass `--units accel=g` to `mrs decode`"
        )
    if not 0.7 < size / STANDARD_GRAVITY_M_S2 < 1.5:
        cause = (
            "gravity was taken out, or the unit is wrong"
            if size < STANDARD_GRAVITY_M_S2
            else "the unit is wrong"
        )
        log.warning(
            "%s: gravity reads %.3g m/s², not 9.8: %s (`mrs decode --units accel=…`)", source, size, cause
        )


def check_positions(fixes: Table, source: Path | str) -> None:
    """Refuse a file whose latitudes are all out of range, but for the zeros that stand for no fix."""
    lat_deg = np.abs(fixes["lat_deg"])
    lat_deg = lat_deg[np.isfinite(lat_deg) & (lat_deg > 0)]
    if len(lat_deg) and lat_deg.min() > 90:
        cause = "longitude and latitude may be swapped, or they are not decimal degrees"
        if lat_deg.min() > 1e5:
            cause = "if they count 1e-7 degrees, name the columns lat_e7 and lon_e7"
        raise InputError(f"{source}: its latitudes are beyond 90°, such as {lat_deg[0]:.10g}; {cause}")


def check_axes(imu: Table, fixes: Table | None, vehicle: Vehicle, source: Path | str) -> bool:
    """Hold the IMU against gravity and the GNSS course. False if these rows did not show enough."""
    time_s, readings = vectors(imu, GYRO + ACCEL)
    gyro, force = readings[:, :3], readings[:, 3:]
    if fixes is None or not len(time_s) or not 0.7 < typical_size(force) / STANDARD_GRAVITY_M_S2 < 1.5:
        return False
    motion = GnssMotion.of(fixes, time_s)
    roll, pitch = level(force.mean(axis=0))
    levelling = np.array(matrix_from_euler(roll, pitch, 0.0))
    stated = np.array(matrix_from_euler(*np.radians(vehicle.imu.rotation_deg)))
    gain = motion.turn_gain(time_s, gyro @ levelling[2])
    if gain and not vehicle.imu.calibration and not 1 / 20 < abs(gain) < 20:
        unit = "deg/s" if abs(gain) > 1 else "rad/s"
        raise InputError(
            f"{source}: the gyro turns {abs(gain):.3g} times as fast as the GNSS course, so it is in {unit}; "
            f"name the columns 'gyro_x [{unit}]' and so on, or pass `--units gyro={unit}` to `mrs decode`"
        )
    upright = stated[2] @ levelling[2] > 0
    if gain and gain < 0:
        cause = "the sign of its z axis is reversed" if upright else "the accelerations have gravity's sign"
        if upright or vehicle.imu.rotation_deg == (0, 0, 0):
            said = "turns against the GNSS course" if upright else "and the accelerometers disagree on down"
            log.warning("%s: the gyro %s: %s, or the axes are left-handed", source, said, cause)
            return True
    yaw = motion.yaw_rad(time_s, force @ levelling.T)
    if vehicle.vehicle.kind == "free" and gain is None and yaw is None:
        return False  # it may be held any way up
    if finding := _mounting_finding(stated, roll, pitch, yaw):
        against = "the gyro turns against the GNSS course, and " if gain and not upright else ""
        log.warning("%s: %s%s", source, against, finding)
    return bool(finding) or (gain is not None and yaw is not None)


def _mounting_finding(stated: Array, roll: float, pitch: float, yaw: float | None) -> str | None:
    def error_deg(mounting: Array) -> float:
        seen = np.array(matrix_from_euler(roll, pitch, yaw or 0.0))
        cosine = mounting[2] @ seen[2] if yaw is None else (np.sum(mounting * seen) - 1) / 2
        return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

    def advice(*angles_rad: float) -> str:
        angles = [f"{round(float(np.degrees(angle)), 1) + 0.0:g}" for angle in angles_rad]
        flag = f"--mounting={','.join(angles)}"
        return f"set imu.rotation_deg = [{', '.join(angles)}], or pass `{flag}` to `mrs decode`"

    error = error_deg(stated)
    if error > 8 and error_deg(stated.T) < min(error / 2, 10):
        inverse = advice(*euler_rad(stated.T))
        return f"the IMU is {error:.0f}° from its stated mounting, but fits the inverse of it; {inverse}"
    if error < _MOUNTING_TOLERANCE_DEG:
        return None
    shown = "gravity and the fixes show" if yaw is not None else "gravity shows, its yaw aside,"
    return f"{shown} the IMU {error:.0f}° from its stated mounting; {advice(roll, pitch, yaw or 0.0)}"


def euler_rad(matrix: Array) -> tuple[float, float, float]:
    """Roll, pitch and yaw of a rotation matrix. With x straight up or down, the roll is taken as zero."""
    pitch = np.arctan2(-matrix[2, 0], np.hypot(matrix[2, 1], matrix[2, 2]))
    if abs(matrix[2, 0]) > 1 - 1e-12:
        return 0.0, pitch, np.arctan2(-matrix[0, 1], matrix[1, 1])
    return np.arctan2(matrix[2, 1], matrix[2, 2]), pitch, np.arctan2(matrix[1, 0], matrix[0, 0])


def overlap(a: Table, b: Table) -> bool:
    """Whether two sorted tables share any time. One with no rows conflicts with nothing."""
    first, second = a["time_s"], b["time_s"]
    return not (len(first) and len(second)) or bool(first[0] <= second[-1] and second[0] <= first[-1])


def warn_of_clocks(spans: dict[str, Table], source: Path | str) -> None:
    """Say which sensors' times lie wholly outside those of the fixes, or else of the IMU."""
    anchor = "gps" if "gps" in spans else "imu"
    for topic, table in spans.items():
        if anchor in spans and not overlap(table, spans[anchor]):
            log.warning(
                "%s: the %s times (%.3f to %.3f s) and the %s times (%.3f to %.3f s) do not overlap; if a "
                "counter stamped one of them, give its origin with `mrs decode --time-origin`",
                *(source, topic, *table["time_s"][[0, -1]], anchor, *spans[anchor]["time_s"][[0, -1]]),
            )
