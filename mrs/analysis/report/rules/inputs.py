"""Findings on the logged inputs: gaps, drops, clipping and repeats."""

import numpy as np

from mrs.analysis.formatting import duration, number, percent, spoken, times
from mrs.analysis.report.rules.finding import Finding, Findings
from mrs.analysis.report.run import Run
from mrs.table import row_count
from mrs_messages.fields import ACCEL, GYRO

LEAST_IMU_ROWS = 100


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
                (start_s,),
                "imu_silent" if topic == "imu" else "",
            )


def dropped(run: Run) -> Findings:
    counts = run.statuses[-1].dropped if run.statuses else {}
    if parts := [
        f"{spoken(cause)} ({count:,})"
        for cause, count in counts.items()
        if count and not cause.endswith(("withheld", "gaps", "faulty"))
    ]:
        yield Finding("check", f"Some inputs could not be used: {', '.join(parts)}.")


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
                first_s = imu["time_s"][at_limit.argmax()]
                yield Finding(
                    "problem",
                    f"The IMU's {sensor}_{axis} clips at {number(size.max() * factor)} {unit}"
                    f" in {at_limit.sum():,} samples, the first at {run.axis.words(first_s)}.",
                    "Widen its range, or mount it on dampers.",
                    (first_s,),
                    "imu_clipped",
                )


def repeats(run: Run) -> Findings:
    if row_count(imu := run.drive.tables.get("imu", {})) < LEAST_IMU_ROWS:
        return
    same = np.logical_and.reduce([np.diff(imu[name]) == 0 for name in GYRO + ACCEL])
    if (share := float(same.mean())) > 0.01 and not same.all() and "imu_frozen" not in run.verdict.faults:
        text = f"{percent(share)} of the IMU's rows repeat the row before."
        yield Finding("check", text, "The logger may read it faster than it samples.")
