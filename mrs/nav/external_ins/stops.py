"""When the vehicle stands, and what became of telling the navigator so."""

import math

import numpy as np

from mrs.nav.external_ins.indicated import Indicated
from mrs.nav.math.kalman import Array

STILL_S = 2.0
STEADY_M_S = 0.02
SLOW_M_S = 0.03
FASTEST_DRIFT_M_S = 0.5
STEADY_RAD_S = 0.01
ASK_PAUSE_S = 60.0
ANSWER_S = 3.0


class Stops:
    """A stop is a velocity that is steady, and no larger than its own uncertainty explains."""

    def __init__(self) -> None:
        self._since_s = math.inf
        self._since_m_s = np.zeros(3)
        self._asked_s = -math.inf
        self._awaited_m_s: Array | None = None

    def is_still(self, now: Indicated, vel_m_s: Array, sigma_m_s: float) -> bool:
        """Take each corrected velocity in turn."""
        slow = math.hypot(*vel_m_s) < min(SLOW_M_S + 3 * sigma_m_s, FASTEST_DRIFT_M_S)
        if not slow or math.hypot(*now.rate_rad_s) > STEADY_RAD_S:
            self._since_s = math.inf
        elif self._since_s > now.time_s or math.dist(now.vel_m_s, self._since_m_s) > STEADY_M_S:
            self._since_s, self._since_m_s = now.time_s, now.vel_m_s
        return now.time_s - self._since_s >= STILL_S

    def ask(self, now: Indicated) -> bool:
        """While standing: whether to ask the navigator to zero its velocity. The answer is then awaited."""
        if now.time_s - self._asked_s < ASK_PAUSE_S or math.hypot(*now.vel_m_s) < STEADY_M_S:
            return False
        self._asked_s, self._awaited_m_s = now.time_s, -now.vel_m_s
        return True

    def answered(self, now: Indicated, before: Indicated) -> Array | None:
        """The step in the indicated velocity, if this is the solution in which the navigator obeyed."""
        if now.time_s - self._asked_s > ANSWER_S:
            self._awaited_m_s = None
        if (step_m_s := self._awaited_m_s) is None:
            return None
        if math.dist(now.vel_m_s - before.vel_m_s, step_m_s) > 0.3 * math.hypot(*step_m_s):
            return None
        self._awaited_m_s, self._since_m_s = None, self._since_m_s + step_m_s
        return step_m_s

    def give_up(self) -> Array | None:
        """On moving off: the step that may yet come, and would now be hidden by the vehicle's own."""
        step_m_s, self._awaited_m_s = self._awaited_m_s, None
        return step_m_s
