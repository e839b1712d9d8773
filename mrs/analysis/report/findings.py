"""What happened on a drive: every rule's findings, with none said twice and none that another undermines."""

from typing import get_args

from mrs.analysis.report.rules import faults, inputs, learned, solution
from mrs.analysis.report.rules.finding import Finding, Level
from mrs.analysis.report.run import Run

RULES = (
    solution.alignment,
    solution.outages,
    solution.withheld,
    inputs.gaps,
    solution.accuracy,
    solution.bound,
    solution.rejections,
    solution.resets,
    inputs.dropped,
    inputs.clipping,
    inputs.repeats,
)
LEARNED_RULES = (
    learned.timing,
    learned.mounting,
    learned.lever_and_scale,
    learned.biases_and_scales,
    learned.vibration,
)
_ORDER = dict.fromkeys([*faults.OF_THE_SET_UP, "gnss_zeros"], 0) | {"low_accuracy": 2}


def findings(run: Run) -> list[Finding]:
    """The gravest first, and causes before their effects."""
    rules = (faults.doubts, *RULES, *(() if faults.is_set_up_wrongly(run) else LEARNED_RULES))
    found = [finding for rule in rules for finding in rule(run)]
    for fault in reversed(list(faults.faults(run))):
        if not any(own.code == fault.code and _rank(own) <= _rank(fault) for own in found):
            found.insert(0, fault)
    if any(finding.level == "problem" for finding in found):
        found = [finding._replace(level="note") if finding.level == "good" else finding for finding in found]
    return sorted(found, key=lambda finding: (_rank(finding), _ORDER.get(finding.code, 1)))


def _rank(finding: Finding) -> int:
    return get_args(Level).index(finding.level)
