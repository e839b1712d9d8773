"""From a device's own clock to GNSS time. No I/O: the caller supplies every reading of a clock.

Two lines are fitted against the computer's monotonic clock: when the device's samples arrive, and when
GNSS time references arrive. One followed by the inverse of the other turns device time into UTC.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import islice
from statistics import median
from typing import Literal, TypeVar

from mrs.devices.timing.gps_time import is_utc
from mrs_messages.base import Stamped
from mrs_messages.sensors import TimeReference

S = TypeVar("S", bound=Stamped)

STEP_S = 0.25  # a larger error is mended at once, and a smaller one by slewing
SLEW_TIME_S = 1.0
MAX_SLEW = 0.05
GAP_S = 2.0
PULSE_LIFE_S = 10.0  # how long a pulse is trusted over arrival times

BLOCK_S = 0.95  # of each block of source time, only the promptest arrival is kept
HISTORY_BLOCKS = 300
ENVELOPE_BLOCKS = 30
JUMP_S = 0.25
USUAL_DRIFT = 100e-6

Point = tuple[float, float]


class Timing:
    """Gives the messages of one device their UTC.

    `utc_s` and `at_s` are the computer's date and its monotonic clock at one moment. That date serves until
    GNSS time is heard, and is never read again. `latency_s` is the least delay from a sample or epoch to its
    arrival, which arrival times cannot reveal.
    """

    def __init__(self, utc_s: float, at_s: float, latency_s: float = 0.0) -> None:
        self.source: Literal["computer", "gnss", "pulse"] = "computer"
        self.steps = 0
        self.gaps = 0
        self._latency_s = latency_s
        self._device = ArrivalModel(least_shift_s=0.004)
        self._gnss = ArrivalModel(least_shift_s=0.3)
        self._heard = (utc_s, at_s)
        self._newest: tuple[float, float] | None = None  # device time and its arrival
        self._stamped_s: float | None = None  # the device time at which the offset holds
        self._offset_s: float | None = None  # UTC − device time
        self._pairs: deque[float] = deque(maxlen=15)  # that offset, as seen at each reference
        self._pulse_at_s: float | None = None
        self._mark_at_s: float | None = None
        self._exact: tuple[float, float] | None = None  # UTC and monotonic time of the last pulse
        self._first_pair: tuple[float, float] | None = None
        self._pace = 1.0

    @property
    def drift_ppm(self) -> float:
        """How much faster than GNSS time the device's clock runs."""
        return (self._gnss.slope / self._device.slope - 1) * 1e6 if self._in_real_time() else 0.0

    @property
    def problem(self) -> str | None:
        """What is wrong with the device's clock, if anything."""
        if abs(self._pace - 1) < 0.1:
            return None
        return f"the device's time runs at {self._pace:.2f} times GNSS time: is rate_hz its true rate?"

    def stamp(self, messages: Sequence[S], arrival_s: float) -> list[S]:
        """The messages of one read, in UTC. A decoder's time references become ones to publish now."""
        runs = _runs(messages)
        stamped: list[S] = []
        left = 0
        for message in messages:
            if isinstance(message, TimeReference):
                if reference := self._refer(message, arrival_s):
                    stamped.append(message.model_copy(update=reference))
            elif is_utc(time_s := message.time_s):
                stamped.append(message)
            else:
                if not left:
                    run = runs.pop(0)
                    left, later_s = len(run), 0.0
                    for later in runs:  # samples before a jump within this read came earlier than those after
                        later_s += later[-1] - later[0] + (run[-1] - run[0]) / max(left - 1, 1)
                    self._arrive(run[0], run[-1], arrival_s - self._latency_s - later_s)
                left -= 1
                fields = message.__dict__ | {"time_s": self._utc_s(time_s)}
                stamped.append(message.__pydantic_validator__.validate_python(fields))  # beats model_copy
        return stamped

    def hear(self, reference: TimeReference, arrival_s: float) -> None:
        """Take GNSS time from a receiver's component."""
        utc_s = reference.time_s
        if not math.isfinite(utc_s):
            return
        source: Literal["gnss", "pulse"] = "pulse" if reference.source == "pulse" else "gnss"
        if source != self.source or not -1e-3 < utc_s - self._heard[0] < 60 + arrival_s - self._heard[1]:
            self._gnss.clear()
            self._forget_pairs()
        if self._gnss.add(utc_s, arrival_s):
            self._forget_pairs()
        self.source, self._heard = source, (utc_s, arrival_s)
        if self._newest and (age_s := arrival_s - self._newest[1]) < 1:
            device_s = self._newest[0] + age_s
            self._pairs.append(utc_s - device_s)
            self._check_pace(utc_s, device_s)

    def pulse(self, at_s: float) -> None:
        """The receiver's PPS edge, which is on a whole second, was seen at this monotonic time."""
        self._pulse_at_s = at_s

    def mark(self, at_s: float) -> None:
        """The receiver's mark input was pulsed at this monotonic time; its mark message is to follow."""
        self._mark_at_s = at_s

    def restart(self) -> None:
        """The device was away, so nothing is known of its clock."""
        self._device.clear()
        self._forget_pairs()
        self._newest = self._stamped_s = None

    def _forget_pairs(self) -> None:
        self._pairs.clear()
        self._first_pair = None

    def _check_pace(self, utc_s: float, device_s: float) -> None:
        first_utc_s, first_device_s = self._first_pair = self._first_pair or (utc_s, device_s)
        if utc_s - first_utc_s >= 20:
            self._pace = (device_s - first_device_s) / (utc_s - first_utc_s)
            self._first_pair = (utc_s, device_s)

    def _refer(self, event: TimeReference, arrival_s: float) -> dict[str, object] | None:
        """The fields of a reference that holds now, from an epoch or a mark that arrived now."""
        if event.source == "pulse":
            mark_at_s, self._mark_at_s = self._mark_at_s, None
            if mark_at_s is None or not 0 <= arrival_s - mark_at_s < 1:
                return None
            self._exact = (event.time_s, mark_at_s)
        elif self._pulse_at_s is not None and 0 <= (age_s := arrival_s - self._pulse_at_s) < 2:
            # An epoch arrives less than a second late, so the edge was at the next whole second after this.
            self._exact = (math.ceil(event.time_s - age_s - 0.02), self._pulse_at_s)
        now = TimeReference(time_s=event.time_s + self._latency_s)
        if self._exact and (age_s := arrival_s - self._exact[1]) < PULSE_LIFE_S:
            now = TimeReference(time_s=self._exact[0] + age_s, source="pulse")
        self.hear(now, arrival_s)
        return now.model_dump()

    def _arrive(self, first_s: float, last_s: float, arrival_s: float) -> None:
        """Take note of a run of samples, of which only the last can have arrived promptly."""
        if self._newest:
            step_s = first_s - self._newest[0]
            self.gaps += step_s > GAP_S
            if not -STEP_S < step_s < GAP_S + arrival_s - self._newest[1]:
                self.restart()
        if self._device.add(last_s, arrival_s):
            self._forget_pairs()
            self._pairs.append(self._now_utc_s(arrival_s) - last_s)
        if self._newest is None:
            offset_s = self._now_utc_s(arrival_s) - last_s
            self.steps += self._offset_s is not None
            self._offset_s = offset_s
        self._newest = (last_s, arrival_s)

    def _now_utc_s(self, at_s: float) -> float:
        if self._gnss.in_real_time:
            return self._gnss.source_s(at_s)
        return self._heard[0] + at_s - self._heard[1]

    def _in_real_time(self) -> bool:
        return self._device.in_real_time and (self._gnss.in_real_time or self.source == "computer")

    def _utc_s(self, device_s: float) -> float:
        assert self._offset_s is not None
        step_s = 0.0 if self._stamped_s is None else device_s - self._stamped_s
        if step_s < 0:  # a slower sensor of the same device
            return device_s + self._offset_s
        self._stamped_s = device_s
        if self._in_real_time():
            self._offset_s += step_s * (self._device.slope / self._gnss.slope - 1)
            error_s = self._now_utc_s(self._device.arrival_s(device_s)) - device_s - self._offset_s
        else:
            # At the start, or in a playback at another speed, arrival times give only the order of events.
            error_s = median(self._pairs) - self._offset_s if self._pairs else 0.0
        if abs(error_s) > STEP_S:
            self.steps += 1
            self._offset_s += error_s
        else:
            limit_s = MAX_SLEW * step_s
            self._offset_s += max(-limit_s, min(limit_s, error_s * min(step_s / SLEW_TIME_S, 1.0)))
        return device_s + self._offset_s


def _runs(messages: Sequence[Stamped]) -> list[list[float]]:
    """Those times that are on the device's own clock, cut wherever they jump."""
    runs: list[list[float]] = []
    for message in messages:
        if is_utc(time_s := message.time_s):
            continue
        if runs and abs(time_s - runs[-1][-1]) < STEP_S:
            runs[-1].append(time_s)
        else:
            runs.append([time_s])
    return runs


class ArrivalModel:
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
    """The slope between the promptest points of the first and last thirds, shrunk towards 1 if uncertain."""
    third = max(len(points) // 3, 1)
    (x0, y0), (x1, y1) = (
        min(p, key=lambda q: q[1] - q[0] * guess) for p in (points[:third], points[-third:])
    )
    drift = (y1 - y0) / (x1 - x0) - 1
    residuals_s = [abs(y - y0 - (x - x0) * (1 + drift)) for x, y in points if x not in (x0, x1)]
    sigma = (median(residuals_s) + 1e-5) / (x1 - x0)
    if abs(drift) > 10 * sigma and len(points) > 3:
        return 1 + max(drift, -0.5)
    return 1 + drift * USUAL_DRIFT**2 / (USUAL_DRIFT**2 + sigma**2) if abs(drift) <= 10 * sigma else 1.0
