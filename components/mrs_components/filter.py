"""Component 38: measurements in, position reports out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import anyio

from mrs.nav.roads.label import road_fields
from mrs.nav.settings import EstimatorSettings, estimator_settings
from mrs.runtime.checkpoint import Checkpoint
from mrs.runtime.compiling import compile_aside
from mrs.runtime.component import Component
from mrs.runtime.replay.lockstep import InOrder
from mrs_messages import POSITION_COMPONENT_ID, PositionReport, RoadMatch, topics

_INPUTS = (*topics.MEASUREMENTS, topics.ROAD)
_STATUS_EVERY_S = 1.0


class Filter(Component):
    config: EstimatorSettings
    component_id = POSITION_COMPONENT_ID
    subscribes = _INPUTS
    publishes = (topics.POSITION, topics.FILTER_STATUS, topics.INS_UPDATE, topics.CONSUMED)

    _latest: tuple[PositionReport, float] | None = None
    _road: RoadMatch | None = None
    _status_s = 0.0

    @classmethod
    def configure(cls, table: Mapping[str, Any], source: Path, prefix: str) -> EstimatorSettings:
        return estimator_settings(table, source, prefix)

    async def initialize(self) -> None:
        if self.config.cold():
            self.log.info("compiling the filter; this takes some seconds, at the first start only")
            await compile_aside(self.config, self.context)
        self._checkpoint = Checkpoint(self.context, self.config)
        self._estimator = await anyio.to_thread.run_sync(
            self.config.create, self.vehicle, abandon_on_cancel=True
        )
        self._checkpoint.restore(self._estimator)

    async def run(self) -> None:
        InOrder(self, _INPUTS, self._take, after_window=lambda: self._checkpoint.save(self._estimator))
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self._tell_while_there_is_no_report)
            await self._checkpoint.keep(lambda: self._estimator, self.clock)

    def on_reset(self) -> None:
        self._estimator, self._latest = self.config.create(self.vehicle), None
        self._checkpoint.save(self._estimator)

    def position(self) -> tuple[PositionReport, float] | None:
        return self._latest and (self._latest[0], self.clock.now() - self._latest[1])

    def _take(self, topic: str, message: Any, _recorded_s: float | None) -> None:
        if topic == "road":
            self._road = message
        for output in self._estimator.feed(message):
            if isinstance(output, PositionReport):
                self._report(output)
            else:
                self.publish(topics.INS_UPDATE, output)

    def _report(self, report: PositionReport) -> None:
        added = road_fields(self._road, report.time_s)
        if self.bus.component_id != report.component_id:
            added["component_id"] = self.bus.component_id
        if added:
            report = report.model_copy(update=added)
        self.publish(topics.POSITION, report)
        self._latest = report, self.clock.now()
        if abs(report.time_s - self._status_s) >= _STATUS_EVERY_S:
            self._status_s = report.time_s
            self._publish_status()

    async def _tell_while_there_is_no_report(self) -> None:
        """The counts of dropped inputs are then the only clue to why."""
        while True:
            await self.clock.sleep(_STATUS_EVERY_S)
            if self._latest is None:
                self._publish_status()

    def _publish_status(self) -> None:
        if status := self._estimator.status():
            self.detail = {"mode": status.mode, **{f"dropped_{k}": n for k, n in status.dropped.items() if n}}
            self.bus.publish(topics.FILTER_STATUS, status)
