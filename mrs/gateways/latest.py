"""What of the newest position report may be passed off as known and current."""

import math

from mrs.devices.timing.gps_time import is_utc
from mrs_messages import PositionReport
from mrs_messages.fields import POSITION, POSITION_SIGMAS

_YEAR_3000_S = 32_503_680_000
_UNKNOWN_YAW_SIGMA_DEG = 90.0  # an angle that may be anything has 104
_OF_POSITION_ALONE = {"no_position", "low_accuracy", "no_heading", "gnss_outage", "gnss_withheld"}
"""These faults cast no doubt on attitude and velocity, beyond what their own sigmas say."""


def is_dated(time_s: float) -> bool:
    """Whether this is UTC that a calendar can show. A drive may count from anywhere, or in the wrong unit."""
    return is_utc(time_s) and time_s < _YEAR_3000_S


def known_part(report: PositionReport) -> PositionReport:
    """With null for numbers that are not finite, and for the yaw of a filter that has yet to find it.

    An autopilot that reads a heading sees no sigma beside it.
    """
    unknown = [name for name, v in vars(report).items() if isinstance(v, float) and not math.isfinite(v)]
    if (report.sigma_yaw_deg or 0.0) > _UNKNOWN_YAW_SIGMA_DEG:
        unknown += "yaw_deg", "sigma_yaw_deg"
    return report.model_copy(update=dict.fromkeys(unknown)) if unknown else report


def usable_part(report: PositionReport) -> PositionReport:
    """For protocols that have no field for health: an unusable position is sent as none."""
    if report.health != "unusable":
        return report
    if _OF_POSITION_ALONE.issuperset(report.faults):
        return report.model_copy(update=dict.fromkeys((*POSITION, *POSITION_SIGMAS)))
    return PositionReport(time_s=report.time_s, mode=report.mode, health=report.health, faults=report.faults)


class Latest:
    """A report goes stale when two more should have come: after 1 s at the least, and 5 s at the most."""

    def __init__(self) -> None:
        self._report: PositionReport | None = None
        self._arrived_s = self._stale_s = -math.inf

    def put(self, report: PositionReport, now_s: float) -> None:
        self._stale_s = now_s + min(max(2.5 * (now_s - self._arrived_s), 1.0), 5.0)
        self._report, self._arrived_s = report, now_s

    def fresh(self, now_s: float) -> PositionReport | None:
        """The known and usable part of the report, unless it is stale."""
        report = self._report
        if report is None or now_s > self._stale_s or not math.isfinite(report.time_s):
            return None
        return usable_part(known_part(report))
