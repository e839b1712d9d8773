"""A demo's horizontal errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrs.analysis.compare import errors
from mrs.table import Table


class Score(NamedTuple):
    """`aided_mean_m` leaves out the outages and the alignment. `outage_max_m` is None without an outage."""

    system: str
    reports: int
    aided_mean_m: float | None
    outage_max_m: float | None
    within_protection: float | None


def score(system: str, solution: Table, truth: Table, outages_s: Sequence[tuple[float, float]]) -> Score:
    found = errors(solution, truth)
    error_m = found["horizontal_m"]
    known = np.isfinite(error_m)
    withheld = np.zeros(len(error_m), bool)
    for start_s, end_s in outages_s:
        withheld |= (found["time_s"] >= start_s) & (found["time_s"] < end_s)
    aided, out = error_m[known & ~withheld & (found["mode"] != "aligning")], error_m[known & withheld]
    within = (error_m <= found["protection_m"])[known]
    return Score(
        system,
        reports=len(solution["time_s"]),
        aided_mean_m=round(float(aided.mean()), 3) if len(aided) else None,
        outage_max_m=round(float(out.max()), 3) if len(out) else None,
        within_protection=round(float(within.mean()), 4) if len(within) else None,
    )
