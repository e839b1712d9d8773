"""What happens to every estimator's inputs and reports: screening, mounting, test switches, report rate."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrs.config.calibration import read_calibration
from mrs.config.vehicle import Vehicle
from mrs.nav.estimator import Estimator
from mrs.nav.math.rotation import matrix_from_euler, rotate
from mrs.nav.screening import LIMITS, MAX_TIME_S, completed, possible
from mrs.nav.settings import EstimatorSettings
from mrs_messages import FilterStatus, GnssFix, ImuSample, InsUpdate, Measurement, PositionReport, RoadMatch
from mrs_messages.fields import ACCEL, GYRO, MAG
from mrs_messages.topics import MEASUREMENTS

log = logging.getLogger(__name__)

CLOCK_STEP_S = 5.0
"""Stamps that go back by more than this, and then rise `CLOCK_STEP_RUN` times, are a new time base."""
CLOCK_STEP_RUN = 3
LEAP_S = 60.0
"""An aid stamped this far past all other inputs is believed only once the next one agrees."""

_TOPIC = {topic.type: topic.name for topic in MEASUREMENTS}


class Intake(Estimator):
    """Stands before an estimator, which then sees only sound measurements, in the vehicle's axes."""

    def __init__(self, settings: EstimatorSettings, vehicle: Vehicle) -> None:
        self.settings, self.vehicle = settings, vehicle
        mount = vehicle.imu
        self._calibration = read_calibration(mount.calibration) if mount.calibration else None
        rotation = np.array(matrix_from_euler(*np.radians(mount.rotation_deg))).tolist()
        self._vehicle_from_imu = rotation if any(mount.rotation_deg) else None
        self.estimator = settings.build(vehicle)
        self.dropped: Counter[str] = Counter()
        self.geoid_separation_m = vehicle.gnss.geoid_separation_m
        self._first_s: float | None = None
        self._last_s: dict[type, float] = {}
        self._astray: dict[type, tuple[float, int]] = {}
        self._slot = -math.inf
        self.alone_from_s = -math.inf if settings.inertial_only and vehicle.start else math.inf
        """The time from which `inertial_only` withholds fixes: that of the first report with a heading."""

    def feed(self, message: Measurement | RoadMatch) -> Sequence[PositionReport | InsUpdate]:
        admitted = message if isinstance(message, RoadMatch) else self.admit(message)
        if admitted is None:
            return ()
        return [*filter(None, map(self._finished, self.estimator.feed(admitted)))]

    def admit(self, message: Measurement) -> Measurement | None:
        """The measurement as the estimator is to see it, or None if it is dropped."""
        kind = type(message)
        if kind not in LIMITS:
            return None
        if not possible(message):
            self._drop(kind, "invalid")
            return None
        if not self._in_order(kind, message.time_s):
            return None
        if self._first_s is None or message.time_s < self._first_s:
            self._first_s = message.time_s
        if isinstance(message, GnssFix):
            return self._admit_fix(message, message.time_s - self._first_s)
        if self._calibration:
            message = self._calibration.correct(message)
        if self._vehicle_from_imu and (turned := self._turned(vars(message))):
            message = message.model_copy(update=turned)
        return message

    def admit_table(self, kind: type, table: dict[str, Any]) -> dict[str, Any]:
        """`admit` for a whole table of one sensor other than GNSS, whose times do not fall."""
        sound = np.abs(table["time_s"]) <= MAX_TIME_S
        for name, limit in LIMITS[kind].items():
            sound &= np.abs(table[name]) <= limit
        times_s = np.where(sound, table["time_s"], -np.inf)
        latest_s = np.maximum.accumulate(np.r_[self._last_s.get(kind, -np.inf), times_s])
        kept = times_s > latest_s[:-1]
        self._drop(kind, "invalid", int((~sound).sum()))
        self._drop(kind, "duplicate", int((sound & ~kept).sum()))
        if not kept.all():
            table = {name: column[kept] for name, column in table.items()}
        if kept.any():
            self._last_s[kind] = float(latest_s[-1])
            self._first_s = min(float(table["time_s"][0]), np.inf if self._first_s is None else self._first_s)
        if self._calibration:
            table = self._calibration.correct_table(table)
        return table | self._turned(table) if self._vehicle_from_imu else table

    def status(self) -> FilterStatus | None:
        status = self.estimator.status()
        if status is None and self.dropped:
            status = FilterStatus(time_s=max(self._last_s.values(), default=0.0), mode="aligning")
        return status and status.model_copy(update={"dropped": dict(Counter(status.dropped) + self.dropped)})

    def snapshot(self) -> dict[str, Any]:
        return {
            "estimator": self.estimator.snapshot(),
            "first_s": self._first_s,
            "alone": self.alone_from_s < math.inf,
            "dropped": dict(self.dropped),
        }

    def restore(self, snapshot: dict[str, Any], *, same_run: bool) -> None:
        self.estimator.restore(snapshot["estimator"], same_run=same_run)
        if same_run:
            self._first_s = snapshot["first_s"]
            self.alone_from_s = -math.inf if snapshot["alone"] else math.inf
            self.dropped = Counter(snapshot["dropped"])

    def _admit_fix(self, fix: GnssFix, elapsed_s: float) -> GnssFix | None:
        withheld = any(start <= elapsed_s < end for start, end in self.settings.withhold_gnss_s)
        if withheld or fix.time_s > self.alone_from_s:
            self.dropped["gps_withheld"] += 1
            return None
        fix = completed(fix, self.vehicle.gnss.geoid_separation_m)
        if fix.geoid_separation_m is not None:
            self.geoid_separation_m = fix.geoid_separation_m
        return fix

    def _turned(self, fields: dict[str, Any]) -> dict[str, Any]:
        turned: dict[str, Any] = {}
        for names in (GYRO, ACCEL, MAG):
            if names[0] in fields:
                turned |= zip(names, rotate(self._vehicle_from_imu, [fields[k] for k in names]), strict=True)
        return turned

    def _in_order(self, kind: type, time_s: float) -> bool:
        last_s = self._last_s.get(kind, -math.inf)
        if time_s > last_s and (kind is ImuSample or not self._leaps(kind, time_s)):
            self._last_s[kind] = time_s
            self._astray.pop(kind, None)
            return True
        astray_s, run = self._astray.get(kind, (math.inf, 0))
        run = run + 1 if time_s > astray_s else 1
        self._astray[kind] = time_s, run
        if time_s > last_s and run > 1:
            self._last_s[kind] = time_s
            return True
        if time_s < last_s - CLOCK_STEP_S and run >= CLOCK_STEP_RUN:
            self._change_time_base(kind, time_s - last_s)
            self._last_s[kind] = time_s
            return True
        self._drop(kind, "duplicate" if time_s == last_s else "backwards" if time_s < last_s else "ahead")
        return False

    def _leaps(self, kind: type, time_s: float) -> bool:
        imu_s = self._last_s.get(ImuSample, math.inf)
        return time_s > max(imu_s, self._last_s.get(kind, imu_s)) + LEAP_S

    def _change_time_base(self, kind: type, step_s: float) -> None:
        log.warning("The time of %s stepped by %.1f s: aligning anew", _TOPIC[kind], step_s)
        self.dropped["clock_steps"] += 1
        learned = self.estimator.snapshot()
        self.estimator = self.settings.build(self.vehicle)
        self.estimator.restore(learned, same_run=False)
        self._first_s = None if self._first_s is None else self._first_s + step_s
        self._last_s, self._astray = {}, {}

    def _drop(self, kind: type, cause: str, count: int = 1) -> None:
        if count:
            self.dropped[f"{_TOPIC[kind]}_{cause}"] += count

    def _finished(self, output: PositionReport | InsUpdate) -> PositionReport | InsUpdate | None:
        if not isinstance(output, PositionReport):
            return output
        if self.settings.inertial_only and output.mode in ("aided", "coasting"):
            self.alone_from_s = min(self.alone_from_s, output.time_s)
        if self.settings.rate_hz:
            slot, before = self.settings.slot(output.time_s), self._slot
            self._slot = slot
            if slot == before:
                return None
        if output.geoid_separation_m is None and self.geoid_separation_m is not None:
            return output.model_copy(update={"geoid_separation_m": self.geoid_separation_m})
        return output
