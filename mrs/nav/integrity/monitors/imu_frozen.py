"""An IMU that repeats one sample, though it was noisy until then."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mrs.nav.integrity.monitors.base import AFTER_S, Monitor
from mrs.nav.math.kalman import Array

FROZEN_S, FROZEN_SAMPLES = 0.15, 3  # a logger may hold a slow IMU's sample for a little
NOISY_AXES, NOISY_TURNS = 4, 3  # a coarse IMU at rest, or a perfect one, repeats with nothing amiss
LEAST_STEP = 1e-7  # smaller changes are rounding


class ImuFrozen(Monitor):
    code = "imu_frozen"
    _since_s, _count = math.nan, 0

    def keeps(self, samples: Sequence[Sequence[float]]) -> bool:
        now, last = samples[-1], samples[-2]
        if now[1:] != last[1:]:
            if self._count:
                self._count = 0
                self.pass_(now[0] + AFTER_S)
            return True
        if not self._count:
            steps = np.diff(np.array(samples)[:-1, 1:], axis=0)
            turns = (steps[1:] * steps[:-1] < -(LEAST_STEP**2)).sum(axis=0)
            self._since_s = last[0] if (turns >= NOISY_TURNS).sum() >= NOISY_AXES else math.inf
        self._count += 1
        if self._count < FROZEN_SAMPLES or now[0] - self._since_s < FROZEN_S:
            return True
        self.fail(now[0])
        return False

    def suspects(self, values: Array) -> NDArray[np.bool_]:
        return np.append(False, (values[:, 1:] == values[:, :-1]).all(axis=0))
