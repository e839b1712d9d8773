"""Findings on the solution: its alignment, errors, outages, rejections and resets."""

import numpy as np

from mrs.analysis.formatting import duration, length, percent, spoken, times
from mrs.analysis.report.rules.faults import unless_explained
from mrs.analysis.report.rules.finding import Finding, Findings, Level
from mrs.analysis.report.run import Outage, Run
from mrs.analysis.series import column
from mrs.table import row_count

MOST_BEYOND_BOUND = 0.02  # a reference has errors of its own


def alignment(run: Run) -> Findings:
    if not row_count(run.track):
        yield Finding(
            "problem",
            "There is no position at all.",
            "The drive needs GNSS fixes, or [start] in vehicle.toml.",
            code="no_position",
        )
    elif run.aligned_s is None:
        advice = run.advice.get("no_heading", "")
        yield Finding("problem", "The filter never finished aligning.", advice, code="no_heading")
    elif "no_heading" in run.verdict.faults:
        seconds = run.aligned_s - run.span[0]
        yield Finding("note", f"The filter was aligned after {duration(seconds)}.", code="no_heading")


def accuracy(run: Run) -> Findings:
    if run.drive.reference is not None and row_count(run.track) and not run.reference_errors:
        text = "The reference has no position at the solution's times."
        yield Finding("check", text, "Check its time_s, lat_deg and lon_deg columns.")
    if run.worst_s is None:
        return
    rms, most = length(run.figures["horizontal_rms_m"]), length(run.figures["horizontal_max_m"])
    when, worst_s = run.axis.words(run.worst_s), (run.worst_s,)
    if not run.reference_errors:
        advice = "That is agreement, not accuracy: the drive has no reference."
        yield Finding(
            "note",
            f"The solution follows the fixes to {rms} RMS, and {most} at worst (at {when}).",
            advice,
            worst_s,
        )
        return
    yield Finding(
        "note", f"The horizontal error is {rms} RMS, and {most} at worst (at {when}).", times_s=worst_s
    )
    if (inside := run.figures.get("within_95")) is not None:
        text = f"{percent(inside)} of the errors lie inside the filter's own 95\u00a0% ellipse."
        advice = (
            "Its sigmas are too small, or the reference has an error, a lever arm or a time offset:"
            " try mrs compare --fit both."
        )
        yield (
            Finding("good", text)
            if inside >= 0.85
            else Finding("check", f"Only {text}", unless_explained(run, advice))
        )


def bound(run: Run) -> Findings:
    if not (errors := run.reference_errors) or "health" not in errors:
        return
    beyond = (errors["horizontal_m"] > column(errors, "protection_m")) & (errors["health"] != "unusable")
    if beyond.mean() > MOST_BEYOND_BOUND:
        first_s = errors["time_s"][beyond.argmax()]
        yield Finding(
            "problem",
            f"The error was beyond the protection radius for {percent(beyond.mean())} of the time,"
            f" first at {run.axis.words(first_s)}.",
            unless_explained(run, "A fault went unnoticed, or the reference is wrong."),
            (first_s,),
        )


def outages(run: Run) -> Findings:
    if run.outages:
        yield _without_fixes(run, run.outages, "check", "GNSS was out", "gnss_outage")
    elif "gps" in run.streams:
        if not run.withheld and not any(code.startswith("gnss_") for code in run.verdict.faults):
            yield Finding("good", "GNSS had no outage.")
    elif "gps" in run.drive.tables and not run.fixes:
        advice = "Its rows are missing, empty or zeros. Check the antenna, the receiver and the logger."
        yield Finding(
            "problem",
            "The receiver gave no fix, so nothing corrects the position.",
            advice,
            code="gnss_zeros",
        )
    elif row_count(run.track):
        yield Finding("note", "There is no GNSS, so nothing corrects the position.")


def withheld(run: Run) -> Findings:
    if run.withheld:
        yield _without_fixes(run, run.withheld, "note", "As a test, fixes were withheld", "gnss_withheld")


def _without_fixes(run: Run, spans: list[Outage], level: Level, subject: str, code: str) -> Finding:
    worst = max(spans, key=lambda outage: outage.end_s - outage.start_s)
    what = f"{duration(worst.end_s - worst.start_s)} from {run.axis.words(worst.start_s)}"
    text = f"{subject} for {what}."
    if len(spans) > 1:
        total = duration(sum(outage.end_s - outage.start_s for outage in spans))
        text = f"{subject} {times(len(spans))}, for {total} in all; the longest lasted {what}."
    advice = ""
    if np.isfinite(worst.error_m):
        advice = f"Over those {length(worst.distance_m)} the solution drifted by {length(worst.error_m)}"
        advice += f"; its own sigma reached {length(worst.sigma_m)}." if np.isfinite(worst.sigma_m) else "."
    farthest = max(spans, key=lambda outage: np.nan_to_num(outage.error_m))
    if farthest.error_m > np.nan_to_num(worst.error_m):
        advice += (
            f" The largest drift was {length(farthest.error_m)},"
            f" in the stretch from {run.axis.words(farthest.start_s)}."
        )
    return Finding(level, text, advice.strip(), (worst.start_s, farthest.start_s), code)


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
                unless_explained(run, advice) if share > 0.02 else "",
                (aid.rejections_s[0],),
            )


def resets(run: Run) -> Findings:
    track = run.track
    rows = np.flatnonzero(np.diff(column(track, "reset_count")) > 0) + 1
    rows = rows[track["mode"][rows - 1] != "aligning"]
    if len(rows):
        jumps_m = np.nan_to_num(np.hypot(column(track, "reset_n_m")[rows], column(track, "reset_e_m")[rows]))
        largest_s = track["time_s"][rows[jumps_m.argmax()]]
        when = run.axis.words(largest_s)
        size = f"{'by' if len(rows) == 1 else 'by at most'} {length(jumps_m.max())} (at {when})"
        yield Finding(
            "check",
            f"The position was reset {times(len(rows))}, {size}.",
            "A consumer sees that as a jump.",
            (largest_s,),
        )
