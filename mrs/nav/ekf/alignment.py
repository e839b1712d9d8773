"""How a filter starts and finds its heading, with nothing typed in."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mrs.config.vehicle import Start
from mrs.nav.earth import RATE_RAD_S, displaced, offset_ned_m
from mrs.nav.ekf import events, search
from mrs.nav.ekf import state as s
from mrs.nav.ekf.aids import gnss_heading, gnss_position, magnetometer
from mrs.nav.ekf.events import DATA, IMU, TIME, EventLog
from mrs.nav.ekf.gyrocompass import gyrocompass
from mrs.nav.ekf.kernels import advance
from mrs.nav.ekf.model import DEG
from mrs.nav.ekf.state import View, ned_from_imu
from mrs.nav.ekf.surgery import UNSTEERED_DOUBT, begin, course, inflate, open_scales, turn, yaw_rad
from mrs.nav.ekf.tape import NO_ROWS, NO_TAPE
from mrs.nav.kalman import Array
from mrs.nav.rotation import Vec, rotate

LEVEL_S = 0.3
"""The first sample levels the filter only until the mean of this long can."""
COMPASS_EVERY_S, COMPASS_MAX_S, COMPASS_FOUND_RAD = 10.0, 120.0, 15 * DEG
SEARCH_MAX_S = 60.0
PRESUME_FORWARD_S = 10.0
GIVEN_YAW_RAD = 3 * DEG
NOWHERE = (45.0, 0.0, 0.0)
"""Where a filter with no position pretends to be, for the sake of gravity."""


class Hint(NamedTuple):
    """A heading at the start, and the mean force there if that is known too."""

    yaw_rad: float
    sigma_rad: float
    force_m_s2: Vec | None = None


@dataclass(frozen=True)
class Origin:
    """All that a filter starts from, so that it can start again with a better attitude."""

    blank: View
    sample: Array
    fix: Array | None
    place: Start | None

    def start(self, force_m_s2: Vec | None = None, hint: Hint | None = None) -> View:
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
        begin(
            f,
            self.sample,
            point,
            self.sample[DATA + 3 : DATA + 6] if force_m_s2 is None else force_m_s2,
            7 * DEG,
        )
        if hint and hint.force_m_s2 is not None and f.prior[s.GYRO_BIAS] < RATE_RAD_S:
            f.P[s.ATT, s.ATT] = f.P[s.ATT + 1, s.ATT + 1] = (2 * DEG) ** 2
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
    """Watches a filter that has no heading. A shallow copy of it is a checkpoint."""

    origin: Origin
    parked: tuple[Vec, float] | None
    """Where the vehicle was last left, and its yaw there."""
    force_m_s2: Vec | None = None
    base: View | None = None
    """The filter as it was before it moved: trials start from here."""
    before: View | None = None
    running: list[search.Trial] = field(default_factory=list)
    search_s: float = 0.0
    compass_s: float = 0.0
    hint: Hint | None = None
    """Once found, the heading that the filter should have started with."""

    def needed_from_s(self) -> float:
        """The time from which events may still be replayed."""
        start_s = float(self.origin.sample[TIME])
        if self.base is None or self.compass_s < COMPASS_MAX_S:
            return start_s - 1e-6
        return self.base.time_s

    def consider(self, f: View, log: EventLog) -> View | None:
        """Look for a heading in what has come so far. Returns the filter to go on with, if it is another."""
        start_s = float(self.origin.sample[TIME])
        if self.base is None:
            if f.time_s - start_s < LEVEL_S:
                return None
            self.force_m_s2 = log.between(start_s - 1e-6, f.time_s, IMU)[:, DATA + 3 : DATA + 6].mean(axis=0)
            self.base = self.before = self.origin.start(self.force_m_s2)
            if f.aligned:
                self.hint = Hint(0.0, 1e-4, self.force_m_s2)
            return self._from_start(log, f.time_s, self._given(f)) or f

        if told := self._two_antennas(f) or self._compass(f):
            self.hint = Hint(*told, self.force_m_s2)
            turn(f, *told)
            return f
        return self._gyrocompass(f, log) or (self._search(f, log) if f.has_fix else None)

    def _from_start(self, log: EventLog, to_s: float, hint: Hint | None) -> View | None:
        f = self.origin.start(self.force_m_s2, hint)
        if not search.replay(f, log, to_s):
            return None
        self.hint = hint or self.hint
        return f

    def _given(self, f: View) -> Hint | None:
        """The heading that the user gave, or the one that the vehicle was left with, if it is still there."""
        if (place := self.origin.place) and place.yaw_deg is not None:
            yaw = place.yaw_deg * DEG
        elif self.parked and f.on_earth and math.isnan(f.fix[events.HEADING]):
            moved_m = math.hypot(*offset_ned_m(f.point, self.parked[0])[:2])
            moving = math.hypot(*np.nan_to_num(f.fix[events.VELOCITY : events.VELOCITY + 2])) > 0.5
            if moving or moved_m > 3 + 4 * f.sigmas[0]:
                return None
            yaw = self.parked[1]
        else:
            return None
        self.origin.blank.doubt_heading, self.origin.blank.presumed = 0.5, True
        return Hint(yaw, GIVEN_YAW_RAD, self.force_m_s2)

    def _two_antennas(self, f: View) -> tuple[float, float] | None:
        fix = f.fix
        if math.isnan(fix[events.HEADING]) or f.time_s - fix[TIME] > 0.5:
            return None
        since_rad = f.smooth[2] * (f.time_s - fix[TIME])
        sigma_rad = np.nan_to_num(fix[events.HEADING_SIGMA], nan=gnss_heading.UNSTATED_SIGMA_DEG) * DEG
        turn_rad = fix[events.HEADING] * DEG - f.baseline_rad + since_rad - yaw_rad(f)
        return (turn_rad, sigma_rad + 5 * DEG) if sigma_rad < 15 * DEG else None

    def _compass(self, f: View) -> tuple[float, float] | None:
        north, east, down = rotate(ned_from_imu(f), f.field[1:])
        level_ut = math.hypot(north, east)
        earthly = level_ut > magnetometer.MIN_LEVEL_UT and 15 < math.hypot(level_ut, down) < 90
        if f.time_s - f.field[0] > 0.5 or not earthly:
            return None
        by_tilt_rad = math.sqrt(f.P[s.ATT, s.ATT]) * abs(down) / level_ut
        return f.declination_rad - math.atan2(east, north), min(math.hypot(10 * DEG, by_tilt_rad), 30 * DEG)

    def _gyrocompass(self, f: View, log: EventLog) -> View | None:
        start_s = float(self.origin.sample[TIME])
        span_s = f.time_s - start_s
        rate_rad_s = RATE_RAD_S * math.cos(f.point[0] * DEG)
        if (
            f.prior[s.GYRO_BIAS] > rate_rad_s * COMPASS_FOUND_RAD
            or self.running
            or span_s > COMPASS_MAX_S + 1
        ):
            self.compass_s = COMPASS_MAX_S
        if self.compass_s >= COMPASS_MAX_S or span_s < self.compass_s + COMPASS_EVERY_S:
            return None
        self.compass_s = span_s
        sigma_rad_s = math.sqrt(f.prior[s.GYRO_BIAS] ** 2 + f.white[0] / span_s)
        found = gyrocompass(log.between(start_s - 1e-6, f.time_s, IMU), f.point[0] * DEG, sigma_rad_s)
        # Wait while waiting still helps much.
        if not found or found[2] > max(3 * DEG, min(1.3 * sigma_rad_s / rate_rad_s, COMPASS_FOUND_RAD)):
            return None
        return self._from_start(log, f.time_s, Hint(found[1], found[2] + 2 * DEG, found[0]))

    def _search(self, f: View, log: EventLog) -> View | None:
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
            if f.car and sigma_rad < 12 * DEG:
                turn_rad = course_rad - yaw_rad(f)
                self.running = search.trials(self.base, [turn_rad, turn_rad + math.pi], sigma_rad + 5 * DEG)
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
