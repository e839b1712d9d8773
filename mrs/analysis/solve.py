"""The solution of a drive, by any estimator."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.errors import InputError
from mrs.logs.drive import Drive
from mrs.nav.ekf.settings import EkfSettings
from mrs.nav.intake import Intake
from mrs.nav.roads.label import road_columns
from mrs.nav.settings import EstimatorSettings
from mrs.table import Table, concatenate, row_count, take_rows, to_table
from mrs_messages import FilterStatus, GnssFix, PositionReport, RoadMatch, topics

if TYPE_CHECKING:
    from mrs.nav.roads.network import RoadNetwork

STATUS_S = 1.0
ROAD_S = 0.2
ALIGNMENT_WINDOWS = 30
"""For how many windows the smoother waits for a heading that it can carry back to the start."""
OPENING_ROWS = 3000


@dataclass(frozen=True)
class Solution:
    """The reports as a table, and the estimator's status about once a second."""

    table: Table
    statuses: list[FilterStatus]


def solve(
    drive: Drive,
    settings: EstimatorSettings | None = None,
    *,
    smooth: bool = False,
    roads: RoadNetwork | None = None,
) -> Solution:
    """Solve a drive that is in memory; by default with the EKF."""
    solver = Solver(drive.vehicle, settings or EkfSettings(), smooth=smooth, roads=roads, statuses=True)
    return Solution(concatenate(list(solver.tables([drive]))), solver.statuses)


def solution_table(drive: Drive, settings: EstimatorSettings | None = None, *, smooth: bool = False) -> Table:
    """The same without the statuses, which is several times quicker."""
    return concatenate(list(Solver(drive.vehicle, settings or EkfSettings(), smooth=smooth).tables([drive])))


class Solver:
    """Solves one drive window by window, so that memory need not grow with its length."""

    def __init__(
        self,
        vehicle: Vehicle,
        settings: EstimatorSettings,
        *,
        smooth: bool = False,
        roads: RoadNetwork | None = None,
        statuses: bool = False,
        state: dict[str, Any] | None = None,
    ) -> None:
        """`state` is a snapshot from an earlier run."""
        if smooth and not isinstance(settings, EkfSettings):
            raise InputError(f"--smooth: only the estimator 'ekf' has a smoother, not '{settings.estimator}'")
        self._vehicle, self._settings, self._smooth, self._state = vehicle, settings, smooth, state
        self._roads, self._matcher = roads, None
        if roads:
            from mrs.nav.roads.matcher import RoadMatcher  # costs scipy

            self._matcher = RoadMatcher(roads)
        self._status_s = -math.inf if statuses else math.inf
        self._slot = -math.inf
        self.statuses: list[FilterStatus] = []
        self.estimator = self._create()

    def tables(self, windows: Iterable[Drive]) -> Iterator[Table]:
        """The solution, in pieces, of a drive's consecutive windows."""
        later = iter(windows)
        first = next(later)
        windows = itertools.chain([first], later)
        if isinstance(self._settings, EkfSettings) and "imu" in first.tables:
            tables = self._in_bulk(windows, has_fixes="gps" in first.tables)
        else:
            tables = map(self._by_message, windows)
        for table in tables:
            if "gps" in first.tables and "lat_deg" in table and np.isnan(table["lat_deg"]).any():
                table = take_rows(table, ~np.isnan(table["lat_deg"]))
            if row_count(table):
                yield table | road_columns(self._roads, table) if self._roads else table

    def _create(self) -> Intake:
        intake = self._settings.create(self._vehicle)
        if self._state:
            intake.restore(self._state, same_run=False)
        return intake

    def _by_message(self, window: Drive) -> Table:
        def reports() -> Iterator[PositionReport]:
            for message in window.messages():
                for output in self.estimator.feed(message):
                    if isinstance(output, PositionReport):
                        if match := self._heard(output):
                            self.estimator.feed(match)
                        yield output

        table = to_table(reports(), keep_empty=True)
        table.pop("component_id", None)
        return table

    def _heard(self, report: PositionReport) -> RoadMatch | None:
        if report.time_s >= self._status_s and (status := self.estimator.status()):
            self.statuses.append(status)
            self._status_s = (math.floor(report.time_s / STATUS_S + 1e-3) + 1 - 1e-3) * STATUS_S
        return self._matcher.feed(report) if self._matcher else None

    def _in_bulk(self, windows: Iterator[Drive], *, has_fixes: bool) -> Iterator[Table]:
        from mrs.nav.ekf import bulk
        from mrs.nav.ekf.estimator import Ekf

        def ekf_of(intake: Intake) -> Ekf:
            assert isinstance(intake.estimator, Ekf)
            intake.estimator.engine.local &= not has_fixes
            return intake.estimator

        ekf = ekf_of(self.estimator)
        if self._settings.inertial_only and not self._vehicle.start:
            windows, ahead = itertools.tee(windows)
            scout = self._create()
            ekf_of(scout)
            for message in itertools.chain.from_iterable(piece.messages() for piece in _opening(ahead)):
                scout.feed(message)
                if scout.alone_from_s < math.inf:
                    break
            self.estimator.alone_from_s = scout.alone_from_s
        if self._smooth:
            windows, ahead = itertools.tee(windows)
            scout = self._create()
            ekf.engine.hint = bulk.first_heading(
                ekf_of(scout), (_admitted(scout, p) for p in _opening(ahead))
            )
        ahead = iter(())  # or it would keep every window
        listens = self._matcher or self._status_s < math.inf
        run = bulk.Bulk(ekf, self._heard if listens else None, ROAD_S if self._matcher else STATUS_S).run
        results: Iterable[tuple[Any, Any]] = (run(*_admitted(self.estimator, window)) for window in windows)
        for columns, alone in bulk.smoothed(ekf, results) if self._smooth else results:
            table = bulk.as_table(columns)
            if alone:
                others = {name: column for name, column in to_table(alone).items() if name in table}
                table = concatenate([others, table])
                table = take_rows(table, np.argsort(table["time_s"], kind="stable"))
            yield self._finished(table)

    def _finished(self, table: Table) -> Table:
        """What the intake does to each report, for a table of them."""
        if self._settings.rate_hz and row_count(table):
            slots = np.r_[self._slot, self._settings.slot(table["time_s"])]
            table, self._slot = take_rows(table, np.diff(slots) != 0), slots[-1]
        if (separation_m := self._vehicle.gnss.geoid_separation_m) is not None:
            table["geoid_separation_m"] = np.nan_to_num(table["geoid_separation_m"], nan=separation_m)
        return table


def _admitted(intake: Intake, window: Drive) -> tuple[list[GnssFix], dict[type, Table]]:
    from mrs.nav.ekf.events import LAYOUTS

    sampled = (t for t in topics.MEASUREMENTS if t.type in LAYOUTS and t is not topics.GPS)
    used = (t for t in sampled if t.name in window.tables)
    tables: dict[type, Table] = {t.type: intake.admit_table(t.type, window.tables[t.name]) for t in used}
    fixes = map(intake.admit, window.stream("gps") if "gps" in window.tables else ())
    return [fix for fix in fixes if isinstance(fix, GnssFix)], tables


def _opening(windows: Iterable[Drive]) -> Iterator[Drive]:
    """The start of a drive in short windows, for a look ahead that ends early."""
    for window in itertools.islice(windows, ALIGNMENT_WINDOWS):
        yield from cut_at(window, window.tables["imu"]["time_s"][OPENING_ROWS::OPENING_ROWS])


def cut_at(drive: Drive, times_s: Iterable[float]) -> Iterator[Drive]:
    """The drive as consecutive windows, one more than there are times."""
    for span_s in itertools.pairwise([-math.inf, *times_s, math.inf]):
        tables = {
            topic: take_rows(table, slice(*np.searchsorted(table["time_s"], span_s)))
            for topic, table in drive.tables.items()
        }
        yield Drive(drive.vehicle, tables)
