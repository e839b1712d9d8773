"""The EKF, one message at a time. A late measurement sends it back to its own time, and forward again."""

import base64
import logging
import math
import zlib
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.nav.ekf import learned, state
from mrs.nav.ekf.engine import Engine
from mrs.nav.ekf.events import LAYOUTS, TIME, event
from mrs.nav.ekf.report import COLUMNS, as_report
from mrs.nav.ekf.settings import EkfSettings
from mrs.nav.ekf.surgery import yaw_rad, yaw_sigma_rad
from mrs.nav.ekf.tape import NO_ROWS
from mrs.nav.estimator import Estimator
from mrs.nav.gnss.estimator import GnssEstimator
from mrs.nav.math.earth import RATE_RAD_S
from mrs_messages import FilterStatus, GnssFix, ImuSample, Measurement, Mode, PositionReport, RoadMatch

log = logging.getLogger(__name__)

BOOKMARK_S, BOOKMARKS = 0.1, 20
"""A measurement later than these reach back, which is about 2 s, is dropped."""
IMU_SILENCE_S = 0.5
"""A fix this far past the last IMU sample is reported by itself."""
MAX_WAITING = 2000
_LAYOUT = zlib.crc32(repr(state.FILTER.descr).encode())


class Ekf(Estimator):
    """Each IMU sample gives a report. Without the IMU, each fix does."""

    def __init__(self, settings: EkfSettings, vehicle: Vehicle) -> None:
        self.engine = Engine(settings, vehicle)
        self.fallback = GnssEstimator(vehicle)
        self.time_s = self.imu_s = -math.inf
        self.mode: Mode = "aligning"
        self._bookmarks = deque([self.engine.bookmark(-math.inf)], BOOKMARKS)
        self._needed_from_s = -math.inf
        self._waiting: deque[list[float]] = deque(maxlen=MAX_WAITING)
        self._late_s = math.inf
        self._row = np.empty((1, len(COLUMNS)))
        self._dropped: Counter[str] = Counter()
        self._restored: dict[str, Any] | None = None

    def feed(self, message: Measurement | RoadMatch) -> Sequence[PositionReport]:
        if isinstance(message, ImuSample):
            return self._sample(message)
        if isinstance(message, RoadMatch):
            if row := self.road_event(message):
                self._waiting.appendleft(row)
        elif type(message) in LAYOUTS:
            self.time_s = max(self.time_s, message.time_s)
            self._aid(event(message))
        if isinstance(message, GnssFix) and message.time_s > self.imu_s + IMU_SILENCE_S:
            self.mode = "gnss_only"
            return self.fallback.feed(message)
        return ()

    def road_event(self, match: RoadMatch) -> list[float] | None:
        """A match as an event just after the last sample, if it is fresh and meant as an aid."""
        row = event(match)
        if not (abs(self.imu_s - match.time_s) < 1.0 and math.isfinite(sum(row)) and row[-1] > 0):
            return None
        row[TIME] = math.nextafter(self.imu_s, math.inf)
        return row

    def status(self) -> FilterStatus | None:
        if self.time_s == -math.inf:
            return None
        if self.imu_s == -math.inf and self.mode == "gnss_only":
            return self.fallback.status()
        return learned.status(self.engine.f, self.time_s, self.mode, dict(self._dropped))

    def snapshot(self) -> dict[str, Any]:
        f = self.engine.f
        before = self._restored or {"mounting": self._mounting(), "learned": {}}
        if not f.started:
            return before
        found = {"mounting": before["mounting"], "learned": before["learned"] | learned.learned(f)}
        if f.aligned and f.on_earth and f.still and yaw_sigma_rad(f) < 0.1:
            found["parked"] = {"point": f.point.tolist(), "yaw_deg": math.degrees(yaw_rad(f))}
        may_gyrocompass = f.prior[state.GYRO_BIAS] <= RATE_RAD_S
        if f.aligned or (f.steered and not may_gyrocompass):  # else it is better aligned anew
            found["filter"] = {"layout": _LAYOUT, "bytes": base64.b64encode(f.save()).decode()}
        return found

    def restore(self, snapshot: dict[str, Any], *, same_run: bool) -> None:
        engine = self.engine
        if snapshot["mounting"] != self._mounting():
            log.warning("The saved state is of another vehicle or mounting: starting cold")
            return
        self._restored = {key: value for key, value in snapshot.items() if key != "filter" or same_run}
        learned.recall(engine.blank, snapshot["learned"])
        engine.f.load(engine.blank.save())
        if parked := snapshot.get("parked"):
            engine.parked = parked["point"], math.radians(parked["yaw_deg"])
        if same_run and snapshot.get("filter", {}).get("layout") == _LAYOUT:
            engine.f.load(base64.b64decode(snapshot["filter"]["bytes"]))
            self.time_s = self.imu_s = engine.f.time_s
        self._bookmarks = deque([engine.bookmark(self.imu_s)], BOOKMARKS)

    def _mounting(self) -> dict[str, Any]:
        return self.engine.vehicle.model_dump(mode="json", exclude={"start"})

    def _aid(self, row: list[float]) -> None:
        if row[TIME] > self.imu_s:
            self._waiting.append(row)
        elif row[TIME] > self._bookmarks[0].time_s:
            self.engine.log.insert(row, self._needed_from_s)
            self._late_s = min(self._late_s, row[TIME])
        else:
            if not self._dropped["too_late"]:
                advice = "too late to use: do their clocks agree?"
                log.warning("A measurement came %.1f s behind the IMU, %s", self.imu_s - row[TIME], advice)
            self._dropped["too_late"] += 1

    def _sample(self, sample: ImuSample) -> Sequence[PositionReport]:
        engine, time_s = self.engine, sample.time_s
        if time_s <= self.imu_s:  # only a restored filter can be ahead of the intake
            self._dropped["imu_backwards"] += 1
            return ()
        if self._late_s < math.inf:
            self._replay()
        due = [event(sample)]
        if self._waiting:
            due[:0] = sorted((row for row in self._waiting if row[TIME] <= time_s), key=lambda row: row[TIME])
            self._waiting = deque((row for row in self._waiting if row[TIME] > time_s), MAX_WAITING)
        for row in due:
            engine.log.append(row, self._needed_from_s)
        self.imu_s, self.time_s = time_s, max(self.time_s, time_s)
        count = engine.run(engine.log.count - len(due), engine.log.count, self._row)
        if time_s - self._bookmarks[-1].time_s >= BOOKMARK_S:
            self._keep_bookmark(time_s)
        if not count:
            return ()
        report = as_report(self._row[0].tolist())
        self.mode = report.mode
        return (report,)

    def _keep_bookmark(self, time_s: float) -> None:
        self._bookmarks.append(self.engine.bookmark(time_s))
        oldest = self._bookmarks[0]
        self._needed_from_s = min(
            self.engine.needed_from_s(oldest.time_s),
            oldest.aligner.needed_from_s() if oldest.aligner else math.inf,
        )

    def _replay(self) -> None:
        """Go back to before the earliest late event, and come forward, renewing the bookmarks passed."""
        engine, passed_s = self.engine, []
        while self._bookmarks[-1].time_s >= self._late_s:
            passed_s.append(self._bookmarks.pop().time_s)
        engine.go_back(self._bookmarks[-1])
        index, self._late_s = engine.log.after(self._bookmarks[-1].time_s), math.inf
        for time_s in reversed(passed_s):
            stop = engine.log.after(time_s)
            engine.run(index, stop, NO_ROWS)
            self._bookmarks.append(engine.bookmark(time_s))
            index = stop
        engine.run(index, engine.log.count, NO_ROWS)
