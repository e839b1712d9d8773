"""Wheels that stick, slip or count in another unit, by the way that the fixes have come."""

import math

from mrs.nav.integrity.monitors.base import Monitor

WRONG_SHARE, RIGHT_SHARE = 0.2, 0.1  # beyond any tyre's scale
SPARE_M_S, SPARE_SIGMAS = 0.3, 2.0
STANDING_S = 5.0  # where the fixes have made no chord, they are judged over so long


class Odometer(Monitor):
    """The receiver's positions and its velocity must both speak against it, since either can be wrong."""

    code, sets_aside, probation_s = "odometer", "odometer", 2.0
    _doubted_s = math.inf

    def review(self, time_s: float) -> None:
        wheels, leg = self.witness.sums["odometer"], self.witness.legs[-1]
        if not wheels.mean(leg.start_s, leg.end_s):
            return
        chord = next(self.witness.chords(), None) or self.witness.lately(STANDING_S)
        if not (mean := wheels.mean(chord.start_s, chord.end_s)):
            return
        read_m_s, true_m_s = abs(mean[0]), abs(chord.move_m) / chord.span_s
        wrong_m_s = abs(read_m_s - true_m_s) - SPARE_SIGMAS * chord.sigma_m / chord.span_s
        if chord.by_velocity_m is not None and not self.faults.raised("gnss_velocity"):
            wrong_m_s = min(abs(read_m_s - true_m_s), abs(read_m_s - abs(chord.by_velocity_m) / chord.span_s))
        wrong = wrong_m_s > SPARE_M_S + WRONG_SHARE * true_m_s
        self._doubted_s = min(self._doubted_s, time_s) if wrong else math.inf
        # A jump of the fixes spoils every chord that holds it, so with no velocity a later chord must agree.
        fresh_s = chord.start_s if chord.by_velocity_m is None else leg.start_s
        if fresh_s >= self._doubted_s:
            self.fail(time_s, read_m_s=read_m_s, true_m_s=true_m_s)
        elif wrong_m_s < RIGHT_SHARE * true_m_s and true_m_s > SPARE_M_S:
            self.pass_(time_s, leg.span_s)
