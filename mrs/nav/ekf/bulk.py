"""The EKF on whole tables: the same engine as live, with no message made for each sample."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from mrs.nav.ekf import report
from mrs.nav.ekf.alignment import Hint
from mrs.nav.ekf.engine import TAPE_LINES
from mrs.nav.ekf.estimator import IMU_SILENCE_S, Ekf
from mrs.nav.ekf.events import DATA, IMU, KIND, LAYOUTS, TIME, event
from mrs.nav.ekf.state import EVENT_SIZE
from mrs.nav.ekf.tape import blank_tape
from mrs.nav.math.kalman import Array
from mrs_messages import GnssFix, ImuSample, PositionReport, RoadMatch

Table = dict[str, Any]
Listener = Callable[[PositionReport], RoadMatch | None]

SMOOTHING_BYTES = 1_000_000_000
"""The smoother holds this much, an hour and a half at 200 Hz; then it finishes the older two thirds."""
_PIECE = 4000  # reports that fit the cache
_MODES = np.array(report.MODES, dtype=object)


class Bulk:
    """Takes a drive in consecutive windows. A window's reports have one row for each field."""

    def __init__(self, ekf: Ekf, listener: Listener | None = None, period_s: float = 1.0) -> None:
        """`listener` hears a report every `period_s`, and may answer with a road."""
        self.ekf, self._listener, self._period_s = ekf, listener, period_s

    def run(self, fixes: list[GnssFix], tables: dict[type, Table]) -> tuple[Array, list[PositionReport]]:
        """The filter's reports for a window, and those of the fixes that came while the IMU was silent."""
        ekf = self.ekf
        samples_s = np.r_[ekf.imu_s, tables[ImuSample]["time_s"]]
        fixes_s = np.array([fix.time_s for fix in fixes])
        silent = fixes_s > samples_s[np.searchsorted(samples_s, fixes_s) - 1] + IMU_SILENCE_S
        alone = [report for i in np.flatnonzero(silent) for report in ekf.fallback.feed(fixes[i])]

        events, rows, count = _merged(fixes, tables), np.empty((len(samples_s) - 1, len(report.COLUMNS))), 0
        cuts: Iterable[int] = ()
        if self._listener:  # after the first sample of each period
            at = np.flatnonzero(events[:, KIND] == IMU)
            cuts = at[np.diff(np.floor(samples_s / self._period_s + 1e-3)) > 0] + 1
        for part in np.split(events, list(cuts)):
            made = self._push(part, rows[count:])
            count += made
            if self._listener and made and len(part) and part[-1, KIND] == IMU:
                latest = report.as_report(rows[count - 1].tolist())
                ekf.imu_s, ekf.mode = latest.time_s, latest.mode
                if (match := self._listener(latest)) and (row := ekf.road_event(match)):
                    self._push(np.array([row + [0.0] * (EVENT_SIZE - len(row))]), rows[:0])
        ekf.imu_s = float(samples_s[-1])
        return rows[:count].T, alone

    def _push(self, events: Array, rows: Array) -> int:
        ekf, log = self.ekf, self.ekf.engine.log
        if not len(events):
            return 0
        log.extend(len(events), ekf.engine.needed_from_s(ekf.time_s))[:] = events
        ekf.time_s = float(events[-1, TIME])
        return ekf.engine.run(log.count - len(events), log.count, rows)


def first_heading(ekf: Ekf, windows: Iterable[tuple[list[GnssFix], dict[type, Table]]]) -> Hint | None:
    """Run a filter until it has aligned, and say which heading it should have started with."""
    engine, bulk = ekf.engine, Bulk(ekf)
    for fixes, tables in windows:
        bulk.run(fixes, tables)
        if engine.hint:
            break
    return engine.hint


def smoothed(ekf: Ekf, windows: Iterable[tuple[Array, Any]]) -> Iterator[tuple[Array, Any]]:
    """Smooth the reports of `Bulk.run`, which must not have begun yet."""
    from mrs.nav.ekf.smoother import correct, smoothed_steps

    tapes = ekf.engine.tapes
    tapes.append(blank_tape(TAPE_LINES))
    held: list[tuple[tuple[Array, Any], int]] = []  # with the number of tapes that only earlier ones need

    def finish(count: int) -> Iterator[tuple[Array, Any]]:
        steps = smoothed_steps(tapes)
        if count < len(held):
            spent = held[count][1]
            del tapes[:spent]
            held[count:] = [(window, before - spent) for window, before in held[count:]]
        for _ in range(count):
            columns, others = held.pop(0)[0]
            for start in range(0, columns.shape[1], _PIECE):
                piece = np.ascontiguousarray(columns[:, start : start + _PIECE])
                correct(piece, steps)
                columns[:, start : start + _PIECE] = piece
            yield columns, others

    before = 0
    for window in windows:
        held.append((window, before))
        if sum(w[0].nbytes for w, _ in held) + sum(tape.nbytes for tape in tapes) > SMOOTHING_BYTES:
            yield from finish(2 * len(held) // 3)
        before = max(len(tapes) - 2, 0)
    yield from finish(len(held))


def as_table(columns: Array) -> Table:
    """Reports by the names of their fields."""
    modes = _MODES[columns[report.MODE].astype(int)]
    return dict(zip(report.COLUMNS, columns, strict=True)) | {"mode": modes}


def _merged(fixes: list[GnssFix], tables: dict[type, Table]) -> Array:
    """All events by time; of those with one time, the IMU's last."""
    order = sorted(tables, key=lambda kind: kind is ImuSample)
    times_s = np.concatenate([[fix.time_s for fix in fixes], *(tables[kind]["time_s"] for kind in order)])
    places = np.empty(len(times_s), int)
    places[np.argsort(times_s, kind="stable")] = np.arange(len(times_s))
    events, done = np.zeros((len(times_s), EVENT_SIZE)), len(fixes)
    if fixes:
        events[places[:done]] = [event(fix) for fix in fixes]
    for kind in order:
        (code, names), table = LAYOUTS[kind], tables[kind]
        count = len(table["time_s"])
        block = np.column_stack([np.full(count, code), table["time_s"], *(table[name] for name in names)])
        events[places[done : done + count], : DATA + len(names)] = block
        done += count
    return events
