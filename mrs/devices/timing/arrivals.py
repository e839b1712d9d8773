"""When a source's time stamps arrive, had they met no delay."""

from collections import deque
from itertools import islice
from statistics import median

BLOCK_S = 0.95  # of each block of source time, only the promptest arrival is kept
HISTORY_BLOCKS = 300
ENVELOPE_BLOCKS = 30
JUMP_S = 0.25
USUAL_DRIFT = 100e-6

Point = tuple[float, float]


class Arrivals:
    """The line  arrival = intercept + slope × source time  that lies under all recent arrivals.

    Delay only ever adds, so the lower envelope is free of bursts and stalls. An early arrival lowers the line
    at once. Late ones raise it only when three blocks in a row are late alike by `least_shift_s` or more,
    which is what lost samples look like, and what a busy computer does not.
    """

    def __init__(self, least_shift_s: float) -> None:
        self.slope = 1.0
        self.in_real_time = False
        """Whether the source has kept pace with the computer for long enough that the line can be used."""
        self._least_shift_s = least_shift_s
        self._blocks: deque[Point] = deque(maxlen=HISTORY_BLOCKS)
        self._block_start_s = 0.0
        self._through: Point = (0.0, 0.0)

    def arrival_s(self, source_s: float) -> float:
        return self._through[1] + (source_s - self._through[0]) * self.slope

    def source_s(self, arrival_s: float) -> float:
        return self._through[0] + (arrival_s - self._through[1]) / self.slope

    def clear(self) -> None:
        self._blocks.clear()
        self.slope, self.in_real_time = 1.0, False

    def add(self, source_s: float, arrival_s: float) -> bool:
        """Take one arrival. True if it shows that a source which was in real time has jumped ahead."""
        point = (source_s, arrival_s)
        late_s, jumped = self._late_s(point), False
        if late_s < -JUMP_S and self._blocks:
            jumped = self.in_real_time
            self.clear()
        if not self._blocks or source_s - self._block_start_s >= BLOCK_S:
            self._refit()
            self._block_start_s = source_s
            self._blocks.append(point)
            self.in_real_time = len(self._blocks) > 3 and abs(self.slope - 1) < 0.03
            late_s = self._late_s(point)
        elif late_s < self._late_s(self._blocks[-1]):
            self._blocks[-1] = point
        if len(self._blocks) == 1:
            self._through = self._blocks[0]
        elif late_s < 0:
            self._through = point
        return jumped

    def _late_s(self, point: Point) -> float:
        return point[1] - self.arrival_s(point[0])

    def _refit(self) -> None:
        if len(self._blocks) < 3:
            return
        blocks = list(self._blocks)
        late_s = sorted(map(self._late_s, blocks[-3:]))
        alike_s = min(0.1, max(self._least_shift_s / 2, late_s[0] / 10))
        if late_s[0] > self._least_shift_s and late_s[2] - late_s[0] < alike_s:
            blocks[:-3] = [(source_s, arrival_s + late_s[0]) for source_s, arrival_s in blocks[:-3]]
            self._blocks = deque(blocks, maxlen=HISTORY_BLOCKS)
        # Late blocks at the end may be the start of a shift, which is no drift.
        self.slope = _slope(blocks[:-2] if len(blocks) > 6 else blocks, self.slope)
        self._through = min(islice(reversed(blocks), ENVELOPE_BLOCKS), key=self._late_s)


def _slope(points: list[Point], guess: float) -> float:
    """The slope between the promptest points of the first and last thirds, shrunk towards 1 if in doubt."""
    third = max(len(points) // 3, 1)
    (x0, y0), (x1, y1) = (
        min(p, key=lambda q: q[1] - q[0] * guess) for p in (points[:third], points[-third:])
    )
    drift = (y1 - y0) / (x1 - x0) - 1
    misses_s = [abs(y - y0 - (x - x0) * (1 + drift)) for x, y in points if x not in (x0, x1)]
    doubt = (median(misses_s) + 1e-5) / (x1 - x0)
    if abs(drift) > 10 * doubt and len(points) > 3:
        return 1 + max(drift, -0.5)
    return 1 + drift * USUAL_DRIFT**2 / (USUAL_DRIFT**2 + doubt**2) if abs(drift) <= 10 * doubt else 1.0
