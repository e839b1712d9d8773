"""A receiver that repeats one position while something shows motion. At rest, many hold theirs on purpose."""

import math

from mrs.nav.integrity.monitors.base import Monitor
from mrs.nav.integrity.witness import move_m, velocity_m_s
from mrs_messages import GnssFix

MOVED_M = 0.5  # more than rounding hides
BRAKING_M_S2 = 5.0  # no vehicle stops more sharply
PUSHED_M_S2, TURNING_RAD_S = 0.4, 0.06  # a standing vehicle's means over a second change by less
BRIEF_S = 1.2  # a logger may repeat a slow receiver's fix for so long, which is no fault


class GnssFrozen(Monitor):
    code = "gnss_frozen"
    _first: GnssFix | None = None
    _speed_m_s, _moved = 0.0, False
    _at_rest: list[float] | None = None

    def screen(self, fix: GnssFix) -> GnssFix | None:
        first = self._first
        if not first or (fix.lat_deg, fix.lon_deg, fix.height_m) != (
            first.lat_deg,
            first.lon_deg,
            first.height_m,
        ):
            way_m = abs(move_m(first, fix)) - 2 * (fix.sigma_n_m or 0.0) if first else 0.0
            self._speed_m_s = max(way_m, 0.0) / (fix.time_s - first.time_s) if first else 0.0
            self._first, self._moved, self._at_rest = fix, False, None
            self.pass_(fix.time_s)
            return fix
        self._moved = self._moved or self._shows_motion(first, fix)
        if self._moved and fix.time_s - first.time_s > BRIEF_S:
            self.fail(fix.time_s)
        return None if self._moved else fix

    def _shows_motion(self, first: GnssFix, fix: GnssFix) -> bool:
        held_s, told_m_s = fix.time_s - first.time_s, velocity_m_s(fix)
        speed_m_s = math.nan if told_m_s is None else abs(told_m_s)
        if speed_m_s > MOVED_M and speed_m_s * held_s > MOVED_M:
            return True
        if not speed_m_s < MOVED_M and self._speed_m_s**2 / (2 * BRAKING_M_S2) > MOVED_M:
            return True
        wheels = self.witness.sums["odometer"].mean(max(first.time_s, fix.time_s - 5.0), fix.time_s)
        if wheels and abs(wheels[0]) * min(held_s, 5.0) > MOVED_M:
            return True
        if wheels or not self.motion.parks or held_s < 1.0:
            return False
        felt = self.witness.sums["imu"].mean(fix.time_s - 1.0, fix.time_s)
        rest = self._at_rest = self._at_rest or felt
        if not (felt and rest):
            return False
        return abs(felt[3] - rest[3]) > PUSHED_M_S2 or abs(felt[2] - rest[2]) > TURNING_RAD_S
