"""An axis that has run into the end of its range: it climbs to a value, and then stays exactly there."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mrs.nav.integrity.monitors.base import AFTER_S, Monitor
from mrs.nav.math.kalman import Array

LEAST_RANGES = (0.15,) * 3 + (15.0,) * 3  # rad/s and m/s²: below any sensor's
PLATEAU = 5  # so many equal samples, after others that were all different and smaller


class ImuClipped(Monitor):
    """A clipped gyro's samples are left out, so that the estimator knows that it has missed a turn."""

    code = "imu_clipped"
    _axis = 0

    def keeps(self, samples: Sequence[Sequence[float]]) -> bool:
        now, last = samples[-1], samples[-2]
        if self._axis:
            if now[self._axis] == last[self._axis]:
                return self._axis > 3
            self._axis = 0
            self.pass_(now[0] + AFTER_S)
        for axis, least in enumerate(LEAST_RANGES, 1):
            if now[axis] == last[axis] and abs(now[axis]) > least and now[1:] != last[1:]:
                values = [sample[axis] for sample in samples]
                before, size = values[:-PLATEAU], abs(now[axis])
                steady = set(values[-PLATEAU:]) == {now[axis]} and len(set(before) - {now[axis]}) > PLATEAU
                if steady and max(map(abs, before)) <= size and self._distinct(before, now[axis]):
                    self._axis = axis
                    limit = f"{math.degrees(size):.0f} °/s" if axis <= 3 else f"{size:.3g} m/s²"
                    name = f"{'xyz'[(axis - 1) % 3]} {'gyro' if axis <= 3 else 'accelerometer'}"
                    self.fail(now[0], sensor=name, limit=limit)
                    return axis > 3
        return True

    @staticmethod
    def _distinct(values: list[float], limit: float) -> bool:
        """A sensor whose steps are as coarse as its noise repeats other values too."""
        others = [value for value in values if value != limit]
        return len(set(others)) == len(others)

    def suspects(self, values: Array) -> NDArray[np.bool_]:
        held = (values[:, 1:] == values[:, :-1]) & (abs(values[:, 1:]) > np.array(LEAST_RANGES)[:, None])
        return np.append(False, held.any(axis=0))
