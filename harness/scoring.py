"""Solving a drive, and scoring the solution."""

from collections.abc import Callable

import numpy as np

from harness import Figures
from harness.drives import changed, truth
from mrs.analysis.compare import during, errors, summarise
from mrs.analysis.solve import solution_table
from mrs.logs.drive import Drive
from mrs.nav.settings import estimator_settings
from mrs.table import Table, concatenate, take_rows

SETTLE_S, OUTAGE_S, RUNS = 100.0, 30.0, 3


def solution(drive: Drive, *, smooth: bool = False, **keys: object) -> Table:
    """What `mrs process` writes, with these keys of `[components.filter]`."""
    return solution_table(drive, estimator_settings(keys, "benchmark"), smooth=smooth)


def solution_errors(drive: Drive, *, smooth: bool = False, **keys: object) -> Table:
    return errors(solution(drive, smooth=smooth, **keys), drive.reference)


def rms(values: object) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def outage_score(drive: Drive, solver: Callable[[Drive], Table] = solution_table) -> Figures:
    """From 100 s on, each 30 s of fixes is withheld once, in three runs of 30 s off and 60 s on."""
    fixes, stretches, runs = drive.tables["gps"], [], []
    starts_s = np.arange(fixes["time_s"][0] + SETTLE_S, fixes["time_s"][-1] - OUTAGE_S - 10, OUTAGE_S)
    for run in range(RUNS):
        since_s = fixes["time_s"][:, None] - starts_s[run::RUNS]
        withheld = ((since_s >= 0) & (since_s < OUTAGE_S)).any(axis=1)
        runs.append(errors(solver(changed(drive, gps=take_rows(fixes, ~withheld))), truth(drive)))
        stretches += [during(runs[-1], start_s, start_s + OUTAGE_S - 1e-3) for start_s in starts_s[run::RUNS]]
    worst_m = [stretch["horizontal_m"].max() for stretch in stretches]
    inside, everywhere = concatenate(stretches), concatenate(runs)
    figures = {
        "outage_rms_m": rms(worst_m),
        "outage_max_m": max(worst_m),
        "within_95": summarise(inside)["within_95"],
        "sigma_ratio": np.median(inside["horizontal_m"] / np.hypot(inside["sigma_n_m"], inside["sigma_e_m"])),
    }
    if "protection_m" in everywhere:
        bound_m = everywhere["protection_m"]
        figures["protected"] = np.mean(everywhere["horizontal_m"] <= bound_m)
        figures["max_bound_m"], figures["median_bound_m"] = bound_m.max(), np.median(bound_m)
    return figures
