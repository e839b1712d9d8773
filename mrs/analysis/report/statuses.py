"""An estimator's statuses over a drive, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrs.analysis.arrays import Array
from mrs.table import Table
from mrs_messages import FilterStatus


@dataclass(frozen=True)
class AidHistory:
    """Sampled from the statuses: `sigmas` is innovation over its standard deviation, a column an axis."""

    time_s: Array
    sigmas: Array
    rejections_s: Array
    fused: int
    rejected: int

    @property
    def share_rejected(self) -> float:
        return self.rejected / (self.fused + self.rejected)


def aid_histories(statuses: Sequence[FilterStatus]) -> dict[str, AidHistory]:
    """Of each aid that had a measurement."""
    names = dict.fromkeys(name for status in statuses for name in status.aids)
    histories = {name: _history(statuses, name) for name in names}
    return {name: aid for name, aid in histories.items() if aid.fused + aid.rejected}


def learned_table(statuses: Sequence[FilterStatus]) -> Table:
    """A column for each key that the estimator learned, NaN until it began to."""
    names = dict.fromkeys(name for status in statuses for name in status.learned)
    table = {name: np.array([status.learned.get(name, np.nan) for status in statuses]) for name in names}
    return {"time_s": np.array([status.time_s for status in statuses])} | table


def _history(statuses: Sequence[FilterStatus], name: str) -> AidHistory:
    heard = [status for status in statuses if name in status.aids]
    aids = [status.aids[name] for status in heard]
    # A status repeats an aid's last measurement until there is a new one.
    fresh = {aid.time_s: aid for aid in aids if aid.time_s is not None and aid.innovation}
    times_s = sorted(fresh)
    axes = max((len(aid.innovation) for aid in fresh.values()), default=0)
    sigmas = np.full((len(fresh), axes), np.nan)
    for row, time_s in zip(sigmas, times_s, strict=True):
        pairs = zip(fresh[time_s].innovation, fresh[time_s].variance, strict=False)
        values = [error / variance**0.5 if variance > 0 else np.nan for error, variance in pairs]
        row[: len(values)] = values
    more_rejected = np.diff([aid.rejected for aid in aids], prepend=0) > 0
    rejections_s = np.array([status.time_s for status in heard])[more_rejected]
    return AidHistory(np.array(times_s), sigmas, rejections_s, aids[-1].fused, aids[-1].rejected)
