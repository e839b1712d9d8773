"""The latest position reports, and the pose between two of them, as `mrs process --triggers` gives it.

hostcom does without numpy, so this works on single numbers.
"""

import bisect
import itertools
import math
import statistics
from collections import deque
from operator import itemgetter
from typing import Any

from mrs.errors import Refused
from mrs_messages import PositionReport
from mrs_messages.fields import ATTITUDE

Fields = dict[str, Any]

KEPT_S, KEPT_REPORTS = 10.0, 2000
MAX_AHEAD_S = 3.0  # a stamp further ahead than a slow receiver's next fix is on another clock
SAME_INSTANT_S = 1e-4
GAP_STEPS, SHORTEST_GAP_S = 2.5, 0.25
_STEPS_JUDGED = 20
_QUATERNION = "quat_w", "quat_x", "quat_y", "quat_z"
_HELD = "reset_n_m", "reset_e_m", "reset_d_m"
_time_s = itemgetter("time_s")


class History:
    def __init__(self) -> None:
        self._reports: deque[Fields] = deque(maxlen=KEPT_REPORTS)

    def put(self, report: PositionReport) -> None:
        reports, time_s = self._reports, report.time_s
        if not math.isfinite(time_s):
            return
        if reports and time_s < reports[-1]["time_s"]:  # a new time base
            reports.clear()
        reports.append(report.__dict__)
        while reports[0]["time_s"] < time_s - KEPT_S:
            reports.popleft()

    def at(self, time_s: float) -> PositionReport | None:
        """The pose at that time, or None if its report is yet to come. Refused if there will be none."""
        if not (reports := self._reports):
            return None
        first_s, last_s = reports[0]["time_s"], reports[-1]["time_s"]
        if not first_s - SAME_INSTANT_S <= time_s <= last_s + MAX_AHEAD_S:
            raise Refused(
                f"there is no position at {time_s:.3f} s: the reports that are kept run from {first_s:.3f} "
                f"to {last_s:.3f} s"
            )
        index = bisect.bisect_left(reports, time_s - SAME_INSTANT_S, key=_time_s)
        if index == len(reports):
            return None
        before, after = reports[index - 1], reports[index]
        if after["time_s"] <= time_s + SAME_INSTANT_S:
            return PositionReport(**after | {"time_s": time_s})
        span_s = after["time_s"] - before["time_s"]
        if span_s > SHORTEST_GAP_S and span_s > GAP_STEPS * self._usual_step_s(index):
            raise Refused(f"there is no position at {time_s:.3f} s: the reports have a gap of {span_s:.2f} s")
        return PositionReport(
            **_blended(before, after, (time_s - before["time_s"]) / span_s) | {"time_s": time_s}
        )

    def _usual_step_s(self, index: int) -> float:
        near = itertools.islice(self._reports, max(index - _STEPS_JUDGED, 0), index + _STEPS_JUDGED)
        return statistics.median(b - a for a, b in itertools.pairwise(map(_time_s, near)))


def _blended(before: Fields, after: Fields, share: float) -> Fields:
    """Words and counts hold until they change. What either report lacks is unknown."""
    fields = dict(before)
    for name, value in before.items():
        if isinstance(value, float) and name not in _HELD:
            if after[name] is None or not math.isfinite(change := after[name] - value):
                fields[name] = None
            else:
                fields[name] += share * (math.remainder(change, 360) if name.endswith("_deg") else change)
    if all(fields[name] is not None for name in _QUATERNION):
        ends = [[report[name] for name in _QUATERNION] for report in (before, after)]
        toward = math.copysign(share, sum(a * b for a, b in zip(*ends, strict=True)))
        blend = [a * (1 - share) + b * toward for a, b in zip(*ends, strict=True)]
        if size := math.hypot(*blend):  # Euler angles leap near ±90° of pitch, so they follow from this
            quaternion = [part / size for part in blend]
            fields |= zip((*_QUATERNION, *ATTITUDE), (*quaternion, *_euler_deg(*quaternion)), strict=True)
    if fields["lon_deg"] is not None:
        fields["lon_deg"] = math.remainder(fields["lon_deg"], 360)
    if fields["yaw_deg"] is not None:
        fields["yaw_deg"] %= 360
    return fields


def _euler_deg(w: float, x: float, y: float, z: float) -> tuple[float, ...]:
    roll = math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = math.asin(max(-1.0, min(2 * (w * y - x * z), 1.0)))
    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return tuple(map(math.degrees, (roll, pitch, yaw)))
