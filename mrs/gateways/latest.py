"""The newest position report, for as long as it may be passed off as current."""

import math

from mrs.devices.gps_time import GPS_EPOCH_S
from mrs_messages import PositionReport

_YEAR_3000_S = 32_503_680_000


def is_dated(time_s: float) -> bool:
    """Whether this is UTC. A drive may count from its own start, or from that of a GPS week."""
    return GPS_EPOCH_S <= time_s < _YEAR_3000_S


class Latest:
    """A report goes stale when two more should have come: after 1 s at the least, and 5 s at the most."""

    def __init__(self) -> None:
        self._report: PositionReport | None = None
        self._arrived_s = self._stale_s = -math.inf

    def put(self, report: PositionReport, now_s: float) -> None:
        self._stale_s = now_s + min(max(2.5 * (now_s - self._arrived_s), 1.0), 5.0)
        self._report, self._arrived_s = report, now_s

    def fresh(self, now_s: float) -> PositionReport | None:
        """The report, with null for any number that is not finite."""
        report = self._report
        if report is None or now_s > self._stale_s or not math.isfinite(report.time_s):
            return None
        bad = {
            name: None for name, v in vars(report).items() if isinstance(v, float) and not math.isfinite(v)
        }
        return report.model_copy(update=bad) if bad else report
