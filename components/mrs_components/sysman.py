"""Watches heartbeats and topic rates on every computer, and reports them. The launcher does its restarts."""

from mrs.runtime.component import Component
from mrs.runtime.health import Health
from mrs.runtime.keeper import HEARTBEAT_S
from mrs_messages import topics


class Sysman(Component):
    component_id = 1
    subscribes = (topics.HEARTBEAT, topics.NODE, topics.FILTER_STATUS)
    publishes = (topics.STATUS,)

    async def run(self) -> None:
        health = Health(self.context.plan, self.log)

        def report() -> None:
            self.bus.publish(topics.STATUS, health.status(self.clock.now()))  # in standby too

        def hear(_: str, message: object) -> None:
            if health.hear(message, self.clock.now()):
                report()

        self.tap(self.subscribes, hear)
        while True:
            report()
            await self.clock.sleep(HEARTBEAT_S)
