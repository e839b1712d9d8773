"""How far a device's measurements have got, and so when a capture's next bytes are due."""

import math

LONGEST_PAUSE_S = 2.0
MOST_LAG_S = 0.5  # a slower sensor of the same device may be this far behind, without turning the time back


class Pace:
    """`newest_s` is in the measurements' time, and `due_s` on the computer's monotonic clock."""

    def __init__(self, speed: float) -> None:
        self.newest_s = math.nan
        self.due_s = 0.0
        self._speed = speed

    def advance(self, time_s: float) -> None:
        step_s = time_s - self.newest_s
        if step_s > 0:
            self.due_s += min(step_s, LONGEST_PAUSE_S) / self._speed
        if not -MOST_LAG_S < step_s <= 0:
            self.newest_s = time_s
