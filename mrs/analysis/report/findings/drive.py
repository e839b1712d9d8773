"""Findings on how the drive went: alignment, errors, outages, and what the estimator refused."""

import numpy as np

from mrs.analysis.report.findings.finding import Finding, Findings
from mrs.analysis.report.run import Run
from mrs.analysis.report.words import duration, length, percent, spoken, times
from mrs.analysis.tracks import column
from mrs.table import row_count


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
