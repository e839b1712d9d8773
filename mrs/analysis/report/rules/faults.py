"""Findings from the estimator's own verdict, and from the checks of the set-up."""

from mrs.analysis.formatting import capital, duration
from mrs.analysis.report.rules.finding import Finding, Findings, Level
from mrs.analysis.report.run import Run

SPOILS_LEARNING = {"imu_mounting", "imu_units", "clock_offset", "clocks_apart"}
"""With one of these, what the filter learns and rejects is a symptom, and its advice would mislead."""
OF_THE_SET_UP = {*SPOILS_LEARNING, "heading_offset"}
GRAVE = {*OF_THE_SET_UP, "lost", "imu_frozen", "imu_clipped", "gnss_frozen", "gnss_glitch"}
EXPECTED = {"no_position", "no_heading", "gnss_withheld"}
SYMPTOMS = {"lost", "low_accuracy", "gnss_outage", "gnss_jump", "gnss_multipath", "imu_silent"}
"""A wrong set-up brings these on, and their own sentences would blame a sensor."""
BRIEF_S = 1.0
"""A position that is unusable for no longer, such as a poor first fix, is no problem of the drive."""


def is_set_up_wrongly(run: Run) -> bool:
    return not SPOILS_LEARNING.isdisjoint([*run.verdict.faults, *(doubt.code for doubt in run.doubts)])


def unless_explained(run: Run, advice: str) -> str:
    return "The fault of the set-up can cause this; mend that first." if is_set_up_wrongly(run) else advice


def doubts(run: Run) -> Findings:
    for code, _, text in run.doubts:
        if code not in run.verdict.faults:
            cause, _, cure = text.partition("; ")
            yield Finding("problem", f"{capital(cause)}.", cure and f"{capital(cure)}.", code=code)


def faults(run: Run) -> Findings:
    for code, fault in run.verdict.faults.items():
        grave = code in GRAVE or (fault.unusable_s > BRIEF_S and code not in EXPECTED)
        when = f"from {run.axis.words(fault.first_s)}, for {duration(fault.total_s)} in all"
        level: Level = "problem" if grave else "note" if code in EXPECTED else "check"
        sentence = run.advice.get(code, "")
        advice = unless_explained(run, sentence) if code in SYMPTOMS else sentence
        yield Finding(level, f"The fault {code} held {when}.", advice, (fault.first_s,), code)
