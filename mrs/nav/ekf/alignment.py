"""How a filter starts and finds its heading, with nothing typed in."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mrs.config.vehicle import Start
from mrs.nav.ekf import events, search
from mrs.nav.ekf import state as s
from mrs.nav.ekf.aids import gnss_heading, gnss_position, magnetometer
from mrs.nav.ekf.events import DATA, IMU, TIME, EventLog
from mrs.nav.ekf.gyrocompass import gyrocompass
from mrs.nav.ekf.kernels import advance
from mrs.nav.ekf.state import FilterView, ned_from_imu
from mrs.nav.ekf.surgery import UNSTEERED_DOUBT, begin, course, inflate, open_scales, turn, yaw_rad
from mrs.nav.ekf.tape import NO_ROWS, NO_TAPE
from mrs.nav.math.earth import RATE_RAD_S, displaced, offset_ned_m
from mrs.nav.math.kalman import Array
from mrs.nav.math.rotation import Vec, rotate
from mrs.units import RAD_PER_DEG

LEVEL_S = 0.3
"""The first sample levels the filter only until the mean of this long can."""
GYROCOMPASS_EVERY_S, GYROCOMPASS_MAX_S, GYROCOMPASS_FOUND_RAD = 10.0, 120.0, 15 * RAD_PER_DEG
SEARCH_MAX_S = 60.0
PRESUME_FORWARD_S = 10.0
GIVEN_YAW_RAD = 3 * RAD_PER_DEG
NOWHERE = (45.0, 0.0, 0.0)
"""Where a filter with no position pretends to be, for the sake of gravity."""


class Hint(NamedTuple):
    """A heading at the start, and the mean force there if that is known too."""

    yaw_rad: float
    sigma_rad: float
    force_m_s2: Vec | None = None


@dataclass(frozen=True)
class Outset:
    """All that a filter starts from, so that it can start again with a better attitude."""

    blank: FilterView
    sample: Array
    fix: Array | None
    place: Start | None

    def start(self, force_m_s2: Vec | None = None, hint: Hint | None = None) -> FilterView:
        """A new filter at the sample, which it has yet to be given."""
        f, fix = self.blank.copy(), self.fix
        f.on_earth = bool(self.place) or fix is not None
        if self.place:
            point = self.place.lat_deg, self.place.lon_deg, self.place.height_m
        else:
            point = NOWHERE if fix is None else tuple(np.nan_to_num(fix[events.POINT : events.POINT + 3]))
        f.height_known = bool(self.place) or (fix is not None and not math.isnan(fix[events.POINT + 2]))
        if hint and hint.force_m_s2 is not None:
            force_m_s2 = hint.force_m_s2
        elif force_m_s2 is None:
            force_m_s2 = self.sample[DATA + 3 : DATA + 6]
        begin(f, self.sample, point, force_m_s2, 7 * RAD_PER_DEG)
        if hint and hint.force_m_s2 is not None and f.prior[s.GYRO_BIAS] < RATE_RAD_S:
            f.P[s.ATT, s.ATT] = f.P[s.ATT + 1, s.ATT + 1] = (2 * RAD_PER_DEG) ** 2
        f.has_fix = fix is not None and not self.place
        f.steered, f.force_doubt = not f.has_fix, UNSTEERED_DOUBT * f.has_fix
        if f.steered:
            open_scales(f)
        if not f.on_earth:  # its own first heading is north
            hint = hint or Hint(0.0, 1e-4)
        if hint:
            turn(f, hint.yaw_rad - yaw_rad(f), hint.sigma_rad)
        if fix is None or self.place:
            f.origin, f.point = point, displaced(point, np.negative(rotate(ned_from_imu(f), f.arm_control_m)))
            inflate(f, s.POS, 1e-3, 1e-3, 1e-3, 0.3, 0.3, 0.3)
            f.sigmas[:6] = 1e-3, 1e-3, 1e-3, 0.3, 0.3, 0.3
        else:
            f.fix, sigma_m = fix, 30 + 10 * fix[events.POINT_SIGMA]
            f.vel_m_s = np.nan_to_num(fix[events.VELOCITY : events.VELOCITY + 3])
            inflate(f, s.POS, sigma_m, sigma_m, sigma_m, 30.0, 30.0, 2.0)
            advance(f.array, fix[None].copy(), 0, 1, NO_ROWS, NO_TAPE)
            f.seam = s.CUT_SEAM
        return f


@dataclass
class Aligner:
    """Watches a filter that has no heading. A shallow copy of it will do for a bookmark."""

    outset: Outset
    parked: tuple[Vec, float] | None
    """Where the vehicle was last left, and its yaw there."""
    force_m_s2: Vec | None = None
    base: FilterView | None = None
    """The filter as it was before it moved: candidates start from here."""
    before: FilterView | None = None
    running: list[search.Candidate] = field(default_factory=list)
    search_s: float = 0.0
    gyrocompass_s: float = 0.0
    hint: Hint | None = None
    """Once found, the heading that the filter should have started with."""

    def needed_from_s(self) -> float:
        """The time from which events may still be replayed."""
        start_s = float(self.outset.sample[TIME])
        if self.base is None or self.gyrocompass_s < GYROCOMPASS_MAX_S:
            return start_s - 1e-6
        return self.base.time_s

    def consider(self, f: FilterView, log: EventLog) -> FilterView | None:
        """Look for a heading in what has come so far. Returns the filter to go on with, if it is another."""
        start_s = float(self.outset.sample[TIME])
        if self.base is None:
            if f.time_s - start_s < LEVEL_S:
                return None
            self.force_m_s2 = log.between(start_s - 1e-6, f.time_s, IMU)[:, DATA + 3 : DATA + 6].mean(axis=0)
            self.base = self.before = self.outset.start(self.force_m_s2)
            if f.aligned:
                self.hint = Hint(0.0, 1e-4, self.force_m_s2)
            return self._from_start(log, f.time_s, self._given(f)) or f

        if told := self._two_antennas(f) or self._compass(f):
            self.hint = Hint(*told, self.force_m_s2)
            turn(f, *told)
            return f
        return self._gyrocompass(f, log) or (self._search(f, log) if f.has_fix else None)

    def _from_start(self, log: EventLog, to_s: float, hint: Hint | None) -> FilterView | None:
        f = self.outset.start(self.force_m_s2, hint)
        if not search.replay(f, log, to_s):
            return None
        self.hint = hint or self.hint
        return f

    def _given(self, f: FilterView) -> Hint | None:
        """The heading that the user gave, or the one that the vehicle was left with, if it is still there."""
        if (place := self.outset.place) and place.yaw_deg is not None:
            yaw = place.yaw_deg * RAD_PER_DEG
        elif self.parked and f.on_earth and math.isnan(f.fix[events.HEADING]):
            moved_m = math.hypot(*offset_ned_m(f.point, self.parked[0])[:2])
            moving = math.hypot(*np.nan_to_num(f.fix[events.VELOCITY : events.VELOCITY + 2])) > 0.5
            if moving or moved_m > 3 + 4 * f.sigmas[0]:
                return None
            yaw = self.parked[1]
        else:
            return None
        self.outset.blank.doubt_heading, self.outset.blank.presumed = 0.5, True
        return Hint(yaw, GIVEN_YAW_RAD, self.force_m_s2)

    def _two_antennas(self, f: FilterView) -> tuple[float, float] | None:
        fix = f.fix
        if math.isnan(fix[events.HEADING]) or f.time_s - fix[TIME] > 0.5:
            return None
        since_rad = f.smooth[2] * (f.time_s - fix[TIME])
        sigma_deg = np.nan_to_num(fix[events.HEADING_SIGMA], nan=gnss_heading.UNSTATED_SIGMA_DEG)
        turn_rad = fix[events.HEADING] * RAD_PER_DEG - f.baseline_rad + since_rad - yaw_rad(f)
        return (turn_rad, (sigma_deg + 5) * RAD_PER_DEG) if sigma_deg < 15 else None

    def _compass(self, f: FilterView) -> tuple[float, float] | None:
        north, east, down = magnetometer.sensed_ned_ut(f)
        level_ut = math.hypot(north, east)
        earthly = level_ut > magnetometer.MIN_LEVEL_UT and 15 < math.hypot(level_ut, down) < 90
        if f.time_s - f.latest[events.FIELD, TIME] > 0.5 or not earthly:
            return None
        by_tilt_rad = math.sqrt(f.P[s.ATT, s.ATT]) * abs(down) / level_ut
        sigma_rad = min(math.hypot(10 * RAD_PER_DEG, by_tilt_rad), 30 * RAD_PER_DEG)
        return f.declination_rad - math.atan2(east, north), sigma_rad

    def _gyrocompass(self, f: FilterView, log: EventLog) -> FilterView | None:
        start_s = float(self.outset.sample[TIME])
        span_s = f.time_s - start_s
        rate_rad_s = RATE_RAD_S * math.cos(f.point[0] * RAD_PER_DEG)
        too_coarse = f.prior[s.GYRO_BIAS] > rate_rad_s * GYROCOMPASS_FOUND_RAD
        if too_coarse or self.running or span_s > GYROCOMPASS_MAX_S + 1:
            self.gyrocompass_s = GYROCOMPASS_MAX_S
        if self.gyrocompass_s >= GYROCOMPASS_MAX_S or span_s < self.gyrocompass_s + GYROCOMPASS_EVERY_S:
            return None
        self.gyrocompass_s = span_s
        sigma_rad_s = math.sqrt(f.prior[s.GYRO_BIAS] ** 2 + f.white[0] / span_s)
        samples = log.between(start_s - 1e-6, f.time_s, IMU)
        if not (found := gyrocompass(samples, f.point[0] * RAD_PER_DEG, sigma_rad_s)):
            return None
        force_m_s2, found_rad, sigma_rad = found
        if sigma_rad > max(3 * RAD_PER_DEG, min(1.3 * sigma_rad_s / rate_rad_s, GYROCOMPASS_FOUND_RAD)):
            return None  # waiting still helps much
        return self._from_start(log, f.time_s, Hint(found_rad, sigma_rad + 2 * RAD_PER_DEG, force_m_s2))

    def _search(self, f: FilterView, log: EventLog) -> FilterView | None:
        assert self.base is not None
        assert self.before is not None
        course_rad, sigma_rad = course(f)
        if f.still or f.time_s - self.base.time_s > (SEARCH_MAX_S if self.running else SEARCH_MAX_S / 4):
            self.running = []
            if f.time_s - self.before.time_s > 1.0:  # a stop is seen to end a little late
                self.base, self.before = self.before, f.copy()
            return None
        if not self.running and f.fused_s[gnss_position.LEVEL] > f.time_s - 0.5:
            self.search_s = f.time_s
            if f.car and sigma_rad < 12 * RAD_PER_DEG:
                turn_rad = course_rad - yaw_rad(f)
                both_ways_rad = [turn_rad, turn_rad + math.pi]
                self.running = search.candidates(self.base, both_ways_rad, sigma_rad + 5 * RAD_PER_DEG)
            elif not f.car:
                self.running = search.all_round(self.base)
        if not self.running:
            return None
        self.running = search.continued(self.running, log, f.time_s)
        if not self.running:
            self.base = self.before = f.copy()
            return None
        best = search.winner(self.running, presume_forward=f.time_s - self.search_s > PRESUME_FORWARD_S)
        if best is None:
            return None
        self.hint = Hint(best.turn_rad, best.sigma_rad, self.force_m_s2)
        return best.filter
