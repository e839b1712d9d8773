"""Watches heartbeats and topic rates on every computer, and reports them. The launcher does its restarts."""

from mrs.runtime.component import Component
from mrs.runtime.health import Health
from mrs.runtime.lifecycle import HEARTBEAT_S
from mrs_messages import FilterStatus, topics


class Sysman(Component):
    component_id = 1
    subscribes = (topics.HEARTBEAT, topics.NODE, topics.FILTER_STATUS)
    publishes = (topics.STATUS,)

    _filter: FilterStatus | None = None

    async def run(self) -> None:
        health = Health(self.context.plan, self.log)

        def report() -> None:
            status = health.status(self.clock.now()).model_copy(update={"filter": self._filter})
            self.bus.publish(topics.STATUS, status)  # in standby too

        def hear(_: str, message: object) -> None:
            if isinstance(message, FilterStatus):
                self._filter = message
            elif health.hear(message, self.clock.now()):
                report()

        self.tap(self.subscribes, hear)
        while True:
            report()
            await self.clock.sleep(HEARTBEAT_S)
