"""What a self-contained navigator does with the updates that it is sent."""

import math
from collections import deque

import numpy as np

from mrs.devices.settings import STALE_UPDATE_S
from mrs.nav.math import earth
from mrs.units import STANDARD_GRAVITY_M_S2
from mrs_messages import InsSolution, InsUpdate
from mrs_messages.fields import POSITION, VELOCITY

SCHULER_RAD_S = math.sqrt(STANDARD_GRAVITY_M_S2 / earth.RADIUS_M)
REMEMBERED_SOLUTIONS = 1024


class EmulatedIns:
    """Shifts a recorded, unaided solution by what the updates have changed.

    An update is about its own `time_s`, a little in the past. Tilts are left as they are.
    """

    def __init__(self) -> None:
        self._shift_m = np.zeros(3)
        self._shift_m_s = np.zeros(3)
        self._pull_m_s2 = np.zeros(3)
        self._sent: deque[InsSolution] = deque(maxlen=REMEMBERED_SOLUTIONS)

    def solution(self, unaided: InsSolution) -> InsSolution:
        """The next solution that the navigator sends."""
        step_s = unaided.time_s - self._sent[-1].time_s if self._sent else 0.0
        # A changed velocity turns the navigator's level, and gravity then pulls it back: Schuler's swing.
        self._pull_m_s2[:2] -= SCHULER_RAD_S**2 * self._shift_m_s[:2] * step_s
        self._shift_m_s += self._pull_m_s2 * step_s
        self._shift_m += self._shift_m_s * step_s
        values = (*earth.displaced(_point(unaided), self._shift_m), *(_velocity(unaided) + self._shift_m_s))
        shifted = dict(zip((*POSITION, *VELOCITY), map(float, values), strict=True))
        self._sent.append(unaided.model_copy(update=shifted))
        return self._sent[-1]

    def take(self, update: InsUpdate) -> None:
        """Act on an update, from the next solution on."""
        if not self._sent or self._sent[-1].time_s - update.time_s > STALE_UPDATE_S:
            return
        then = min(self._sent, key=lambda sent: abs(sent.time_s - update.time_s))
        if update.kind == "zero_velocity":
            self._shift_m_s -= _velocity(then)
        else:
            self._shift_m += earth.offset_ned_m(_point(then), _point(update))


def _point(message: InsSolution | InsUpdate) -> tuple[float | None, ...]:
    return message.lat_deg, message.lon_deg, message.height_m


def _velocity(solution: InsSolution) -> np.ndarray:
    return np.array([solution.vel_n_m_s, solution.vel_e_m_s, solution.vel_d_m_s])
