"""The compiled loop over events. It hands the rare decisions, such as alignment, back to Python."""

from typing import Any

from mrs.nav.ekf import covariance, inertial, report
from mrs.nav.ekf.aids import (
    gnss_heading,
    gnss_position,
    gnss_velocity,
    magnetometer,
    no_sideslip,
    odometer,
    road,
    zero_turn,
    zero_velocity,
)
from mrs.nav.ekf.events import FIX, IMU, KIND, ODOMETER, TIME
from mrs.nav.ekf.fusion import fuse
from mrs.nav.ekf.state import NAV, SMOOTH_SEAM, STATES, TICK_S, Filter
from mrs.nav.ekf.tape import PART, SPREAD, STEP_LINES, TRANSITION, write
from mrs.nav.math.earth import earth_rate_rad_s
from mrs.nav.math.formula import formula
from mrs.nav.math.jit import kernel
from mrs.nav.math.kalman import Array
from mrs.units import RAD_PER_DEG

DONE, UNSTARTED, FIRST_FIX, GAP, TAPE_FULL, LOST, CALL = range(7)
"""Why `advance` returned. It has not used the event at which it stopped."""

MIN_GAP_S = 0.15


@formula
def begin_step(f: Filter, tape: Array) -> None:
    """Record the step in time just taken, and begin the next."""
    if len(tape) > 1:
        for i in range(NAV):
            write(tape, f.transition[i], PART)
        write(tape, f.keep[:], TRANSITION)
        tape[int(tape[0, 0]), STATES] = f.seam
    f.turned_rad -= earth_rate_rad_s(f.point[0] * RAD_PER_DEG)[2] * f.earth_share[2] * f.span_s
    for j in range(STATES):
        f.keep[j], f.applied[j] = 1.0, 0.0
        for i in range(NAV):
            f.transition[i, j] = 0.0
    f.span_s, f.squares_s2, f.seam = 0.0, 0.0, SMOOTH_SEAM


@formula
def end_step(f: Filter, tape: Array, from_s: float) -> None:
    """Record the sigmas, which hold for reports from `from_s` on."""
    f.spread[NAV, 0] = from_s
    if len(tape) > 1:
        for i in range(NAV + 1):
            write(tape, f.spread[i], SPREAD if i == NAV else PART)


@kernel
def advance(
    filters: Any, events: Array, start: int, stop: int, rows: Array, tape: Array
) -> tuple[int, int, int]:
    """Use events from `start` to `stop`, with a report in `rows` for each IMU sample unless it has no room.

    Returns the index of the next event, the number of reports, and why it returned.
    """
    f, count = filters[0], 0
    if not f.started:
        return start, count, UNSTARTED
    for index in range(start, stop):
        event = events[index]
        kind = event[KIND]
        if kind != IMU and kind != FIX:  # it waits for the next tick
            for i in range(len(event)):
                f.latest[int(kind), i] = event[i]
            if kind == ODOMETER:
                odometer.receive(f, event)
            continue
        if event[TIME] - f.time_s > max(MIN_GAP_S, 3.5 * f.period_s):
            return index, count, GAP
        if kind == FIX and not f.has_fix:
            return index, count, FIRST_FIX
        if len(tape) > 1 and tape[0, 0] + STEP_LINES > len(tape):
            return index, count, TAPE_FULL

        if kind == FIX:
            gnss_position.receive(f, event)
        else:
            dt_s = inertial.sense(f, event)
            inertial.move(f, dt_s)
            inertial.linearise(f, dt_s)

        if kind == FIX or f.time_s - f.tick_s > TICK_S - 0.5 * f.period_s:
            covariance.finish_transition(f)
            covariance.carry(f)
            covariance.add_noise(f)
            begin_step(f, tape)
            if kind == FIX:
                for aid in (gnss_position.LEVEL, gnss_position.HEIGHT):
                    gnss_position.judge(f, aid, fuse(f, tape, aid, gnss_position.observe(f, aid)))
                fuse(f, tape, gnss_velocity.AID, gnss_velocity.observe(f))
                fuse(f, tape, gnss_heading.AID, gnss_heading.observe(f) if f.aligned else 0)
            else:  # a tick
                is_quiet = zero_velocity.quiet(f)
                f.still = fuse(f, tape, zero_velocity.AID, zero_velocity.observe(f, is_quiet))
                fuse(f, tape, zero_turn.AID, zero_turn.observe(f))
                fuse(f, tape, no_sideslip.AID, no_sideslip.observe(f) if f.steered else 0)
                fuse(f, tape, odometer.AID, odometer.observe(f))
                fuse(f, tape, magnetometer.AID, magnetometer.observe(f))
                fuse(f, tape, road.AID, road.observe(f))
                f.tick_s = f.time_s
            report.spread(f)
            end_step(f, tape, f.time_s + (1e-6 if kind == FIX else 0.0))
            if f.lost:
                return index, count, LOST

        if kind == IMU:
            if count < len(rows):
                report.report_motion(f, rows[count])
                report.report_quality(f, rows[count])
                count += 1
            if f.time_s >= f.call_s:
                return index + 1, count, CALL
    return stop, count, DONE
