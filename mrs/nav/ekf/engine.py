"""Runs the kernel over a log of events, and takes the decisions that it hands back."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from mrs.config.vehicle import Start, Vehicle
from mrs.nav.ekf import kernels, recovery, surgery
from mrs.nav.ekf import state as s
from mrs.nav.ekf.alignment import Aligner, Hint, Outset
from mrs.nav.ekf.events import FIELD, FIX, IMU, KIND, TIME, EventLog
from mrs.nav.ekf.learned import carried_over
from mrs.nav.ekf.model import blank_filter
from mrs.nav.ekf.settings import EkfSettings
from mrs.nav.ekf.tape import NO_ROWS, NO_TAPE, blank_tape
from mrs.nav.math.jit import compiling
from mrs.nav.math.kalman import Array
from mrs.nav.math.magnetism import earth_field
from mrs.nav.math.rotation import Vec
from mrs.nav.screening import MAX_SPEED_M_S
from mrs.units import RAD_PER_DEG

FRESH_FIX_S = 2.5
"""The filter starts from a fix no older than this."""
ALIGNING_CALL_S, ALIGNED_CALL_S = 0.2, 2.0
TAPE_LINES = 50_000


@dataclass(frozen=True)
class Bookmark:
    """An engine just after the IMU sample of `time_s`."""

    time_s: float
    saved: bytes = field(repr=False)
    aligner: Aligner | None
    place: Start | None


class Engine:
    """The filter, the events that it may yet need, and, while it has no heading, its aligner."""

    def __init__(self, settings: EkfSettings, vehicle: Vehicle) -> None:
        self.settings, self.vehicle = settings, vehicle
        self.blank = blank_filter(settings, vehicle)
        self.f = self.blank.copy()
        self.log = EventLog()
        self.place = vehicle.start
        self.aligner: Aligner | None = None
        self.parked: tuple[Vec, float] | None = None
        self.local = vehicle.vehicle.kind == "free"
        """Whether to run in a local frame until a position is known."""
        self.hint: Hint | None = None
        """The heading at the first start: found by the aligner, or set beforehand to do without it."""
        self.tapes: list[Array] = []
        """If it holds a tape, the filter records on the last, and adds more."""
        self._array = self.f.array
        with compiling():
            kernels.advance(self._array, self.log.rows, 0, 0, NO_ROWS, NO_TAPE)

    def run(self, index: int, stop: int, rows: Array) -> int:
        """Use the log's events from `index` to `stop`. Returns how many reports it left in `rows`."""
        total = 0
        while index < stop:
            tape = self.tapes[-1] if self.tapes else NO_TAPE
            index, count, why = kernels.advance(self._array, self.log.rows, index, stop, rows, tape)
            total += count
            if why != kernels.DONE:
                rows = rows[count:]
                index = self._decide(why, index, stop)
        return total

    def needed_from_s(self, time_s: float) -> float:
        """How far back the log must reach, if the engine may be taken back to `time_s`."""
        return min(time_s - FRESH_FIX_S, self.aligner.needed_from_s() if self.aligner else math.inf)

    def bookmark(self, time_s: float) -> Bookmark:
        """The engine as it is."""
        return Bookmark(time_s, self.f.save(), copy.copy(self.aligner), self.place)

    def go_back(self, bookmark: Bookmark) -> None:
        """Return to how it was."""
        self.f.load(bookmark.saved)
        self.aligner, self.place = copy.copy(bookmark.aligner), bookmark.place

    def _decide(self, why: int, index: int, stop: int) -> int:
        f = self.f
        if why == kernels.CALL:
            self._supervise()
        elif why == kernels.TAPE_FULL:
            self.tapes.append(blank_tape(TAPE_LINES))
        elif why == kernels.UNSTARTED:
            return self._start(index, stop)
        elif why == kernels.LOST:
            if not recovery.return_to_fix(f):
                self._stop()
        elif why == kernels.GAP:
            event = self.log.rows[index]
            if event[TIME] - f.imu_s > recovery.MAX_GAP_S:
                f.gaps += f.time_s == f.imu_s
                self._stop()
            elif f.samples <= 1 and event[TIME] - f.imu_s < 1.0:  # no gap, but a slow IMU
                f.period_s = event[TIME] - f.imu_s
            else:
                recovery.bridge(f, event[TIME] - (f.period_s if event[KIND] == IMU else 0.0))
        elif f.on_earth and f.aligned:  # the first fix, after a start from a given place
            f.has_fix, f.fix = True, self.log.rows[index]
            surgery.inflate(f, s.POS, 100.0, 100.0, 100.0, 3.0, 3.0)
            f.force_doubt = surgery.UNSETTLED_DOUBT
        else:
            f.has_fix = True
            self._stop()
        return index

    def _stop(self) -> None:
        """Give up the estimate, but not what was learned or counted; the next sample starts anew."""
        f = self.f
        if f.has_fix:
            self.place, self.local = None, False
        elif f.on_earth:
            self.place = Start(lat_deg=f.point[0], lon_deg=f.point[1], height_m=f.point[2])
        f.load(carried_over(self.blank, f).save())
        self.aligner = self.parked = None

    def _start(self, index: int, stop: int) -> int:
        """Start at the first sample for which a position is known, and return its index."""
        rows = self.log.rows
        first = self.log.after(rows[index, TIME] - FRESH_FIX_S)
        kinds, times_s = rows[first:stop, KIND], rows[first:stop, TIME]
        last_fix = np.maximum.accumulate(np.where(kinds == FIX, np.arange(len(kinds)), -1))
        fresh = (last_fix >= 0) & (times_s - times_s[last_fix] < FRESH_FIX_S)
        ready = (kinds == IMU) & (fresh | bool(self.place or self.local))
        ready[: index - first] = False
        if not ready.any():
            return stop
        at = int(ready.argmax())
        fix = rows[first + last_fix[at]].copy() if fresh[at] else None
        outset = Outset(self.f.copy(), rows[first + at].copy(), fix, self.place)
        hint = self.hint if self.f.time_s == -math.inf else None
        self.f.load(outset.start(hint=hint).save())
        self.f.call_s = self.f.time_s
        self.aligner = None if hint else Aligner(outset, self.parked)
        return first + at

    def _supervise(self) -> None:
        f = self.f
        if not (abs(f.point[0]) < 90 and abs(f.vel_m_s).max() < MAX_SPEED_M_S and f.sigmas[0] < math.inf):
            f.reset_count, f.lost_s, f.point = f.reset_count + 1, f.time_s, f.origin
            self._stop()
            return
        if f.latest[FIELD, TIME] > -math.inf:
            self._watch_field()
        if self.aligner:
            if better := self.aligner.consider(f, self.log):
                f.load(better.save())
                f.seam = s.CUT_SEAM
            if better and f.aligned:
                self.hint, self.aligner = self.hint or self.aligner.hint, None
        if f.aligned and not self.aligner:
            if surgery.may_settle(f):
                surgery.settle(f)
            if not recovery.check_heading(f):
                self._stop()
                return
        if f.may_stop and not (f.car or f.has_fix or f.still or f.odometer_m_s):
            recovery.check_stop(f)
        busy = self.aligner or f.force_doubt or (f.doubt_heading and f.car and not f.still)
        f.call_s = f.time_s + (ALIGNING_CALL_S if busy else ALIGNED_CALL_S) - 1e-6

    def _watch_field(self) -> None:
        f, given_deg = self.f, self.settings.declination_deg
        if f.on_earth:
            earth = earth_field(f.point[0], f.point[1], f.time_s)
            f.declination_rad = earth.declination_deg * RAD_PER_DEG
            recovery.check_field(f, earth.strength_ut, earth.dip_deg * RAD_PER_DEG)
        if given_deg is not None:
            f.declination_rad = given_deg * RAD_PER_DEG
