"""What happened on a drive, in plain words. Each rule is one function, listed in `RULES`."""

from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np

from mrs.analysis.formatting import capital, duration, fixed, length, number, percent, spoken, times
from mrs.analysis.report.run import Run
from mrs.analysis.series import column
from mrs.nav.ekf.motion_models import MOTION_MODELS
from mrs.table import row_count
from mrs.units import STANDARD_GRAVITY_M_S2
from mrs_messages.fields import ACCEL, GYRO

Level = Literal["problem", "check", "note", "good"]
"""The gravest first."""

LEAST_IMU_ROWS = 100


class Finding(NamedTuple):
    level: Level
    text: str
    advice: str = ""


Findings = Iterator[Finding]


def alignment(run: Run) -> Findings:
    if not row_count(run.track):
        yield Finding(
            "problem",
            "There is no position at all.",
            "The drive needs GNSS fixes, or [start] in vehicle.toml.",
        )
    elif run.aligned_s is None:
        advice = "Unless its gyros can find north, the vehicle must speed up and turn under GNSS."
        yield Finding("problem", "The filter never finished aligning.", advice)
    elif (seconds := run.aligned_s - run.span[0]) > 1 and "aligning" in run.modes:
        yield Finding("note", f"The filter was aligned after {duration(seconds)}.")


def accuracy(run: Run) -> Findings:
    if run.drive.reference is not None and row_count(run.track) and not run.reference_errors:
        text = "The reference has no position at the solution's times."
        yield Finding("check", text, "Check its time_s, lat_deg and lon_deg columns.")
    if not run.errors:
        return
    rms, most = length(run.figures["horizontal_rms_m"]), length(run.figures["horizontal_max_m"])
    when = run.axis.words(run.errors["time_s"][run.errors["horizontal_m"].argmax()])
    if not run.reference_errors:
        advice = "That is agreement, not accuracy: the drive has no reference."
        yield Finding(
            "note", f"The solution follows the fixes to {rms} RMS, and {most} at worst (at {when}).", advice
        )
        return
    yield Finding("note", f"The horizontal error is {rms} RMS, and {most} at worst (at {when}).")
    if (inside := run.figures.get("within_95")) is not None:
        text = f"{percent(inside)} of the errors lie inside the filter's own 95\u00a0% ellipse."
        advice = (
            "Its sigmas are too small, or the reference has an error, a lever arm or a time offset:"
            " try mrs compare --fit both."
        )
        yield Finding("good", text) if inside >= 0.85 else Finding("check", f"Only {text}", advice)


def outages(run: Run) -> Findings:
    if not run.outages:
        if "gps" in run.streams:
            yield Finding("good", "GNSS had no outage.")
        elif row_count(run.track):
            yield Finding("note", "There is no GNSS, so nothing corrects the position.")
        return
    worst = max(run.outages, key=lambda outage: outage.end_s - outage.start_s)
    what = f"{duration(worst.end_s - worst.start_s)} from {run.axis.words(worst.start_s)}"
    text = f"GNSS was out for {what}."
    if len(run.outages) > 1:
        total = duration(sum(outage.end_s - outage.start_s for outage in run.outages))
        text = (
            f"GNSS was out {times(len(run.outages))}, for {total} in all; the longest outage lasted {what}."
        )
    advice = ""
    if np.isfinite(worst.error_m):
        advice = f"Over those {length(worst.distance_m)} the solution drifted by {length(worst.error_m)}"
        advice += f"; its own sigma reached {length(worst.sigma_m)}." if np.isfinite(worst.sigma_m) else "."
    farthest = max(run.outages, key=lambda outage: np.nan_to_num(outage.error_m))
    if farthest.error_m > np.nan_to_num(worst.error_m):
        advice += (
            f" The largest drift was {length(farthest.error_m)},"
            f" in the outage from {run.axis.words(farthest.start_s)}."
        )
    yield Finding("check", text, advice.strip())


def gaps(run: Run) -> Findings:
    for topic, stream in run.streams.items():
        if topic != "gps" and stream.gaps:
            start_s, end_s = max(stream.gaps, key=lambda gap: gap[1] - gap[0])
            longest = "for" if len(stream.gaps) == 1 else f"{times(len(stream.gaps))}, at most for"
            yield Finding(
                "problem" if topic == "imu" and end_s - start_s > 0.5 else "check",
                f"The {stream.name} fell silent {longest} {duration(end_s - start_s)} (at"
                f" {run.axis.words(start_s)}).",
                "Check its cable, its power, and that the logger keeps up.",
            )


def rejections(run: Run) -> Findings:
    for name, aid in run.aids.items():
        share = aid.share_rejected
        # A standstill is only ever a guess, so its rejections say nothing of a sensor.
        if aid.rejected and not name.startswith("zero_") and (share > 0.02 or name == "gnss_position"):
            count = f"{aid.rejected:,} of {aid.fused + aid.rejected:,} {spoken(name)} measurements"
            first = run.axis.words(aid.rejections_s[0])
            advice = "The sensor is worse than its sigmas say, or its offset, axes or stamps are wrong."
            yield Finding(
                "problem" if share > 0.25 else "check" if share > 0.02 else "note",
                f"The filter rejected {count} ({percent(share)}), the first at {first}.",
                advice if share > 0.02 else "",
            )


def resets(run: Run) -> Findings:
    track = run.track
    rows = np.flatnonzero(np.diff(column(track, "reset_count")) > 0) + 1
    rows = rows[track["mode"][rows - 1] != "aligning"]
    if len(rows):
        jumps_m = np.nan_to_num(np.hypot(column(track, "reset_n_m")[rows], column(track, "reset_e_m")[rows]))
        when = run.axis.words(track["time_s"][rows[jumps_m.argmax()]])
        size = f"{'by' if len(rows) == 1 else 'by at most'} {length(jumps_m.max())} (at {when})"
        yield Finding(
            "check", f"The position was reset {times(len(rows))}, {size}.", "A consumer sees that as a jump."
        )


def dropped(run: Run) -> Findings:
    counts = run.statuses[-1].dropped if run.statuses else {}
    if parts := [
        f"{spoken(cause)} ({count:,})"
        for cause, count in counts.items()
        if count and not cause.endswith(("withheld", "gaps"))
    ]:
        yield Finding("check", f"Some inputs could not be used: {', '.join(parts)}.")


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
    upright = MOTION_MODELS[run.drive.vehicle.vehicle.kind].upright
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


RULES = (
    alignment,
    timing,
    outages,
    gaps,
    accuracy,
    rejections,
    resets,
    dropped,
    mounting,
    biases_and_scales,
    clipping,
    repeats,
    vibration,
)


def findings(run: Run) -> list[Finding]:
    """The gravest first."""
    found = [finding for rule in RULES for finding in rule(run)]
    return sorted(found, key=lambda finding: get_args(Level).index(finding.level))
