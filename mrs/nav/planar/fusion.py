"""Updates of the state: with the Kalman gain, or with some of its rows replaced by chosen weights."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mrs.nav.math.kalman import Aid
from mrs.nav.planar.aids import Observation
from mrs.nav.planar.reckoning import Reckoner
from mrs.nav.planar.state import SIZE


class Fuser:
    """Applies observations to a reckoner, and keeps the record of each aid."""

    def __init__(self, reckoner: Reckoner, gate_sigmas: float) -> None:
        self._reckoner, self._gate_sigmas = reckoner, gate_sigmas
        self.aids: dict[str, Aid] = {}

    def aid(self, name: str) -> Aid:
        """An aid's record, which is made at first use."""
        if name not in self.aids:
            self.aids[name] = Aid(self._gate_sigmas)
        return self.aids[name]

    def fuse(
        self, name: str, time_s: float, seen: Observation, gains: Mapping[int, ArrayLike] | None = None
    ) -> bool:
        """Update, and say whether the gate passed. `gains`, which are rows by state, apply even if not."""
        reckoner = self._reckoner
        if not gains:
            return reckoner.correct(self.aid(name).update(time_s, reckoner.covariance, *seen))
        optimal = reckoner.covariance.copy()
        passed = self.aid(name).update(time_s, optimal, *seen) is not None
        residual, h, sigma = seen
        gain = optimal @ h.T / sigma**2 if passed else np.zeros(h.T.shape)  # K = P⁺ Hᵀ R⁻¹
        for index, row in gains.items():
            gain[index] = row
        # Joseph's form holds for any gain. What failed the gate may be wrong by as much as it differs.
        noise = sigma**2 if passed else sigma**2 + residual**2
        kept = np.eye(SIZE) - gain @ h
        reckoner.covariance = kept @ reckoner.covariance @ kept.T + (gain * noise) @ gain.T
        reckoner.correct(gain @ residual)
        return passed
