"""Findings on the sensors: what the estimator learned of them, and what the IMU's raw rows show."""

import numpy as np

from mrs.analysis.report.findings.finding import Finding, Findings
from mrs.analysis.report.run import Run
from mrs.analysis.report.words import capital, duration, fixed, number, percent
from mrs.analysis.tracks import column
from mrs.table import row_count
from mrs.units import STANDARD_GRAVITY_M_S2
from mrs_messages.fields import ACCEL, GYRO

LEAST_IMU_ROWS = 100


def _sure(run: Run, key: str, least: float, plus: float = 0.0) -> float:
    """The last value of something learned, if it exceeds both `least` and three sigmas; else 0."""
    value, sigma = run.final(key)
    return value + plus if abs(value + plus) > max(least, 3 * np.nan_to_num(sigma)) else 0.0


def timing(run: Run) -> Findings:
    if late_s := _sure(run, "time_offset_s", 0.01):
        text = f"The IMU's stamps {'lag' if late_s > 0 else 'lead'} GNSS by {duration(abs(late_s))}."
        yield Finding("check", text, "The filter learned this and allows for it; other software may not.")
    imu_late_s = np.nan_to_num(run.final("time_offset_s")[0])  # the odometer's lag is against the IMU
    for key, plus_s, subject, other in (
        ("velocity_lag_s", 0.0, "The receiver's velocities", "its positions"),
        ("odometer_lag_s", imu_late_s, "The odometer's stamps", "GNSS"),
    ):
        if late_s := _sure(run, key, 0.03, plus_s):
            yield Finding(
                "note", f"{subject} {'lag' if late_s > 0 else 'lead'} {other} by {duration(abs(late_s))}."
            )


def mounting(run: Run) -> Findings:
    angles = [
        f"{number(angle, 2)}° in {axis}"
        for axis in ("pitch", "yaw")
        if (angle := _sure(run, f"mount_{axis}_deg", 1.0))
    ]
    if angles:
        text = f"The IMU is out of line with the direction of travel by {' and '.join(angles)}."
        yield Finding(
            "check",
            text,
            "The filter learned this. Turn imu.rotation_deg by as much to have it from the start.",
        )
    if any(_sure(run, f"lever_{axis}_m", 0.15) for axis in "xyz"):
        x, y, z = (fixed(run.final(f"lever_{axis}_m")[0], 2) for axis in "xyz")
        text = f"The antenna's lever arm is off by {x} m forward, {y} m right and {z} m down."
        yield Finding("check", text, "Measure gnss.offset_m and imu.offset_m again.")
    if high := _sure(run, "odometer_scale", 0.005):
        yield Finding("note", f"The odometer reads {percent(abs(high))} {'high' if high > 0 else 'low'}.")


def biases_and_scales(run: Run) -> Findings:
    if run.aligned_s is None:
        return
    # While z stays vertical, its accelerometer's bias and scale show only as a sum.
    scale = np.nan_to_num(run.final("accel_scale_z")[0])  # a car's filter does not estimate it
    high = scale - run.final("accel_bias_z_m_s2")[0] / STANDARD_GRAVITY_M_S2
    upright = run.drive.vehicle.vehicle.kind != "free"
    parts = []
    if upright and abs(high) > 0.01:
        parts.append(f"gravity reads {percent(abs(high))} {'high' if high > 0 else 'low'}")
    # Nor does an upright vehicle roll or pitch enough to show those gyros' scales.
    for pattern, upright_axes, least, factor, phrase in (
        ("gyro_bias_{}_rad_s", "xyz", np.radians(0.5), np.degrees(1), "the {} gyro has a bias of {} °/s"),
        ("accel_bias_{}_m_s2", "xy", 0.25, 1, "the {} accelerometer has a bias of {} m/s²"),
        ("gyro_scale_{}", "z", 0.01, 100, "the {} gyro has a scale error of {}\u00a0%"),
        ("accel_scale_{}", "xy", 0.01, 100, "the {} accelerometer has a scale error of {}\u00a0%"),
    ):
        found = {
            axis: _sure(run, pattern.format(axis), least) for axis in (upright_axes if upright else "xyz")
        }
        axis, value = max(found.items(), key=lambda item: abs(item[1]))
        if value:
            parts.append(phrase.format(axis, number(value * factor, 2)))
    if parts:
        yield Finding(
            "note",
            f"{capital('; '.join(parts))}.",
            "These are the vehicle's axes. mrs calibrate would take such errors out.",
        )


def clipping(run: Run) -> Findings:
    if row_count(imu := run.drive.tables.get("imu", {})) < LEAST_IMU_ROWS:
        return
    # The smallest ranges that sensors have are 100 °/s and 2 g. One that clips sits on its limit for a while.
    for sensor, names, smallest, unit, factor in (
        ("gyro", GYRO, 1.7, "°/s", np.degrees(1)),
        ("accel", ACCEL, 19.0, "m/s²", 1),
    ):
        for axis, name in zip("xyz", names, strict=True):
            size = np.nan_to_num(np.abs(imu[name]), posinf=0)
            at_limit = size >= size.max() * (1 - 1e-6)
            if size.max() > smallest and 5 <= at_limit.sum() < len(size) / 2:
                first = run.axis.words(imu["time_s"][at_limit.argmax()])
                yield Finding(
                    "problem",
                    f"The IMU's {sensor}_{axis} clips at {number(size.max() * factor)} {unit}"
                    f" in {at_limit.sum():,} samples, the first at {first}.",
                    "Widen its range, or mount it on dampers.",
                )


def repeats(run: Run) -> Findings:
    if row_count(imu := run.drive.tables.get("imu", {})) < LEAST_IMU_ROWS:
        return
    same = np.logical_and.reduce([np.diff(imu[name]) == 0 for name in GYRO + ACCEL])
    if (share := float(same.mean())) > 0.01 and not same.all():
        text = f"{percent(share)} of the IMU's rows repeat the row before."
        yield Finding("check", text, "The logger may read it faster than it samples.")


def vibration(run: Run) -> Findings:
    shaking_m_s2 = np.nan_to_num(column(run.learned, "accel_vibration_m_s2"))
    if len(shaking_m_s2) and (usual := np.median(shaking_m_s2)) > 0.5:
        text = f"Vibration is heavy, at {number(usual, 2)} m/s²."
        yield Finding("note", text, "The filter raised its noise to suit. A softer mount would help.")
