"""Prints a line now and then: position, its error against the truth, and the components' states."""

from collections import Counter
from collections.abc import Callable
from typing import TextIO

import anyio
import numpy as np

from mrs.client.asynchronous import AsyncClient
from mrs.nav.math.earth import offset_ned_m
from mrs.table import Table, to_table
from mrs_messages import PositionReport, topics

_LINE = "{:>6}  {:>12}  {:>13}  {:>6}  {:<9}  {:>7}  {:>7}  {}"
_HEADS = ("time s", "latitude", "longitude", "yaw", "mode", "error m", "bound m", "components")


class Display:
    def __init__(self, truth: Table, out: TextIO, every_s: float) -> None:
        self.all_ready = anyio.Event()
        self._truth, self._out, self._every_s = truth, out, every_s
        self._reports: list[PositionReport] = []
        self._states = ""

    async def follow(self, client: AsyncClient, time_offset_s: Callable[[], float]) -> None:
        """`time_offset_s` is by how much the reports' times are ahead of the drive's."""
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._follow_status, client)
            due_s = 0.0
            async for report in client.positions(stale_s=None):
                if not self._reports:
                    print("", _LINE.format(*_HEADS), sep="\n", file=self._out)
                self._reports.append(report.model_copy(update={"time_s": report.time_s - time_offset_s()}))
                if self._reports[-1].time_s >= due_s:
                    due_s += self._every_s
                    self._show(self._reports[-1])

    async def _follow_status(self, client: AsyncClient) -> None:
        async for status in client.subscribe(topics.STATUS):
            counts = Counter(component.state for component in status.components.values())
            self._states = ", ".join(f"{count} {state}" for state, count in counts.items())
            if set(counts) == {"ready"}:
                self.all_ready.set()

    def _show(self, report: PositionReport) -> None:
        error_m = None
        if report.lat_deg is not None and report.lon_deg is not None:
            lat, lon = (
                np.interp(report.time_s, self._truth["time_s"], self._truth[n])
                for n in ("lat_deg", "lon_deg")
            )
            error_m = np.hypot(*offset_ned_m((lat, lon, 0.0), (report.lat_deg, report.lon_deg, 0.0))[:2])
        numbers = (
            report.time_s,
            report.lat_deg,
            report.lon_deg,
            report.yaw_deg,
            error_m,
            report.protection_m,
        )
        cells = ["-" if n is None else f"{n:.{d}f}" for n, d in zip(numbers, (1, 7, 7, 1, 2, 2), strict=True)]
        print(_LINE.format(*cells[:4], report.mode, *cells[4:], self._states), file=self._out, flush=True)

    def solution(self) -> Table:
        """Every report so far, in the drive's time."""
        return to_table(self._reports, keep_empty=True) if self._reports else {"time_s": np.empty(0)}
