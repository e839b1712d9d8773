"""A whole solution's verdict: for how long each health and each fault held."""

from collections import Counter
from dataclasses import dataclass
from typing import get_args

import numpy as np

from mrs.analysis.formatting import percent
from mrs.analysis.series import change_rows, column, median_step
from mrs.table import Table, row_count
from mrs_messages import Health

GAP_S, GAP_STEPS = 5.0, 3
"""A row's verdict holds until the next row, but not through a gap that is longer than both."""


@dataclass
class FaultTime:
    """`unusable_s` is for how long it was the worst fault of an unusable position."""

    first_s: float
    total_s: float = 0.0
    unusable_s: float = 0.0


class VerdictSummary:
    """Takes a solution piece by piece, and keeps only sums."""

    def __init__(self) -> None:
        self.faults: dict[str, FaultTime] = {}
        """In the order in which they began."""
        self.resets, self.silent_s = 0, 0.0
        self._health_s: Counter[str] = Counter()
        self._last: Table = {}

    def add(self, table: Table) -> None:
        """The next rows."""
        if "health" not in table or not row_count(table):
            return
        self.resets = max(self.resets, int(np.nan_to_num(column(table, "reset_count")).max()))
        rows = {name: table[name] for name in ("time_s", "health", "faults")}
        if self._last:
            rows = {name: np.r_[self._last[name], values] for name, values in rows.items()}
        self._last = {name: values[-1:].copy() for name, values in rows.items()}
        times_s = rows["time_s"]
        steps_s = np.diff(times_s, append=times_s[-1])
        held_s = steps_s.clip(0, max(GAP_S, GAP_STEPS * median_step(times_s)))
        self.silent_s += float(steps_s[steps_s > held_s].sum())
        starts = np.union1d(np.r_[0, change_rows(rows["health"])], change_rows(rows["faults"]))
        for row, seconds in zip(starts, np.add.reduceat(held_s, starts).tolist(), strict=True):
            health = rows["health"][row]
            self._health_s[health] += seconds
            for rank, code in enumerate(rows["faults"][row].split()):
                fault = self.faults.setdefault(code, FaultTime(float(times_s[row])))
                fault.total_s += seconds
                fault.unusable_s += seconds if health == "unusable" and not rank else 0.0

    @property
    def shares(self) -> dict[Health, float]:
        """Of the time, the best health first. Empty if no row had a verdict."""
        held = self._health_s if self._health_s.total() else Counter(self._last.get("health", ()))
        return {health: held[health] / held.total() for health in get_args(Health)} if held else {}

    def sentence(self) -> str:
        if not self.shares:
            return "There is no position to judge."
        good, degraded, unusable = map(percent, self.shares.values())
        return (
            f"The position was good for {good} of the time,"
            f" degraded for {degraded} and unusable for {unusable}."
        ) + f" For {self.silent_s:.0f} s there was none." * bool(self.silent_s)
