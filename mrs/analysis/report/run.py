"""A solved drive, and the facts about it that both the findings and the plots need."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrs.analysis.arrays import Array, change_rows
from mrs.analysis.compare import during, errors, summarise, usable_arm_m
from mrs.analysis.page.plots import TimeAxis
from mrs.analysis.report.statuses import AidHistory, aid_histories, learned_table
from mrs.analysis.report.streams import SampleTimes, Span, sample_times
from mrs.analysis.tracks import column, positioned, velocity_m_s
from mrs.errors import InputError
from mrs.logs.drive import Drive
from mrs.nav.math.earth import displaced
from mrs.nav.roads.road import Road
from mrs.table import Table, row_count, take_rows
from mrs_messages import FilterStatus


@dataclass(frozen=True)
class Outage:
    start_s: float
    end_s: float
    distance_m: float
    error_m: float
    """The largest against a reference, or else the miss at the first fix afterwards. NaN if neither."""
    sigma_m: float


@dataclass(frozen=True)
class Run:
    name: str
    drive: Drive
    solution: Table
    statuses: Sequence[FilterStatus]
    roads: Sequence[Road] = ()
    method: str = ""
    withheld_s: Sequence[Span] = ()

    @cached_property
    def span(self) -> Span:
        ends = np.concatenate([t["time_s"][[0, -1]] for t in self.drive.tables.values() if row_count(t)])
        return float(ends.min()), float(ends.max())

    @cached_property
    def axis(self) -> TimeAxis:
        return TimeAxis(*self.span, self.outage_spans)

    @cached_property
    def track(self) -> Table:
        """The rows of the solution that have a position."""
        return positioned(self.solution)

    @cached_property
    def aligned_s(self) -> float | None:
        """When the first alignment ended, or None. An estimator that needs none starts aligned."""
        aligning = self.track["mode"] == "aligning"
        done = np.isin(self.track["mode"], ("aided", "coasting")) if aligning.any() else ~aligning
        return float(self.track["time_s"][done.argmax()]) if done.any() else None

    @cached_property
    def yaw_deg(self) -> Array:
        """Of the track. Until alignment has found it, it is an arbitrary guess, and is left out."""
        return np.where(self._since_aligned(self.track), column(self.track, "yaw_deg"), np.nan)

    @cached_property
    def modes(self) -> dict[str, list[Span]]:
        """When each mode held. One that never lasted half a second is left out."""
        times_s, modes = self.solution["time_s"], self.solution["mode"]
        edges = np.r_[0, change_rows(modes), len(modes) - 1] if len(modes) else []
        spans: dict[str, list[Span]] = {}
        for first, after in itertools.pairwise(edges):
            spans.setdefault(modes[first], []).append((times_s[first], times_s[after]))
        return {mode: own for mode, own in spans.items() if max(b - a for a, b in own) > 0.5} or spans

    @cached_property
    def fixes(self) -> Table | None:
        fixes = positioned(self.drive.tables.get("gps", {}))
        return fixes if row_count(fixes) else None

    @cached_property
    def speed_m_s(self) -> Array:
        return np.hypot(*velocity_m_s(self.track)[:2])

    @cached_property
    def travelled_m(self) -> Array:
        """Along the track, from its speed: summed steps would count noise and corrections too."""
        times_s = self.track["time_s"]
        speed = np.where(self.speed_m_s > 0.05, self.speed_m_s, 0.0)
        return np.cumsum(speed * np.diff(times_s, prepend=times_s[:1]))

    @cached_property
    def reference_errors(self) -> Table | None:
        return self._errors(self.drive.reference, (0, 0, 0))

    @cached_property
    def fix_errors(self) -> Table | None:
        """Against the fixes, at the antenna. The sigmas are those of the difference."""
        table = self._errors(self.fixes, usable_arm_m(self.track, self.drive.vehicle.gnss.offset_m))
        if table is None or self.fixes is None:
            return None
        rows = np.searchsorted(self.fixes["time_s"], table["time_s"] - 1e-3)
        rows = rows.clip(max=row_count(self.fixes) - 1)
        for name in table.keys() & self.fixes.keys() & {"sigma_n_m", "sigma_e_m", "sigma_d_m"}:
            table[name] = np.hypot(table[name], np.nan_to_num(self.fixes[name][rows]))
        return table

    @cached_property
    def errors(self) -> Table | None:
        return self.reference_errors or self.fix_errors

    @cached_property
    def figures(self) -> dict[str, float]:
        return summarise(self.errors) if self.errors else {}

    @cached_property
    def streams(self) -> dict[str, SampleTimes]:
        """By topic. Withheld fixes, and those with no position, count as missing."""
        times_s = {topic: table["time_s"] for topic, table in self.drive.tables.items()}
        if "gps" in times_s:
            fixes_s = self.fixes["time_s"] if self.fixes else np.empty(0)
            for start_s, end_s in self.withheld_s:
                fixes_s = fixes_s[(fixes_s < start_s) | (fixes_s >= end_s)]
            times_s["gps"] = fixes_s
        streams = {topic: sample_times(topic, own_s, self.span) for topic, own_s in times_s.items()}
        return {topic: stream for topic, stream in streams.items() if stream}

    @cached_property
    def outage_spans(self) -> list[Span]:
        return self.streams["gps"].gaps if "gps" in self.streams else []

    @cached_property
    def outages(self) -> list[Outage]:
        return [self._outage(*span) for span in self.outage_spans]

    @cached_property
    def aids(self) -> dict[str, AidHistory]:
        return aid_histories(self.statuses)

    @cached_property
    def learned(self) -> Table:
        return learned_table(self.statuses)

    def final(self, key: str) -> tuple[float, float]:
        """The last value of something learned, and its sigma. Either may be NaN."""
        learned = self.statuses[-1].learned if self.statuses else {}
        return learned.get(key, np.nan), learned.get(f"sigma_{key}", np.nan)

    def _since_aligned(self, table: Table) -> Array:
        """Which rows lie after the first alignment; all, if it never ended."""
        return table["time_s"] >= (-np.inf if self.aligned_s is None else self.aligned_s)

    def _errors(self, truth: Table | None, offset_m: Sequence[float]) -> Table | None:
        """Once aligned: a position is only a first guess until then."""
        if truth is None:
            return None
        try:
            table = errors(self.track, truth, offset_m=offset_m)
        except InputError:
            return None
        ready = (table["mode"] != "aligning") & self._since_aligned(table)
        return take_rows(table, ready) if ready.any() else table

    def _outage(self, start_s: float, end_s: float) -> Outage:
        inside = during(self.track, start_s, end_s - 1e-3)
        if row_count(inside) < 2:
            return Outage(start_s, end_s, np.nan, np.nan, np.nan)
        distance_m = np.ptp(np.interp([start_s, end_s], self.track["time_s"], self.travelled_m))
        sigma_m = np.fmax.reduce(np.hypot(column(inside, "sigma_n_m"), column(inside, "sigma_e_m")))
        scored = during(self.errors, start_s + 1e-3, end_s - 1e-3) if self.errors else {}
        error_m = scored["horizontal_m"].max() if row_count(scored) else self._miss_m(inside, end_s)
        return Outage(start_s, end_s, distance_m, error_m, sigma_m)

    def _miss_m(self, inside: Table, fix_s: float) -> float:
        """The last pose of an outage, carried on to the fix that ends it, against that fix."""
        last = take_rows(inside, slice(-1, None))
        fix = during(self.fixes, fix_s, fix_s) if self.fixes else {}
        if not row_count(fix) or (ahead_s := fix_s - last["time_s"][0]) > 0.5:
            return np.nan
        step_m = [np.nan_to_num(column(last, name)) * ahead_s for name in ("vel_n_m_s", "vel_e_m_s")]
        lat, lon, _ = displaced((last["lat_deg"], last["lon_deg"], 0.0), (*step_m, 0.0))
        last |= {"time_s": fix["time_s"][:1], "lat_deg": lat, "lon_deg": lon}
        arm_m = usable_arm_m(last, self.drive.vehicle.gnss.offset_m)
        return float(errors(last, fix, offset_m=arm_m)["horizontal_m"][0])
