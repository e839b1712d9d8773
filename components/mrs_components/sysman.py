"""Watches heartbeats and topic rates on every computer, and reports them. The launcher does its restarts."""

from mrs.nav.silence import without_position
from mrs.runtime.component import Component
from mrs.runtime.health import Health
from mrs.runtime.lifecycle import HEARTBEAT_S
from mrs_messages import POSITION_COMPONENT_ID, FilterStatus, Heartbeat, topics


class Sysman(Component):
    component_id = 1
    lockstep = False
    subscribes = (topics.HEARTBEAT, topics.NODE, topics.FILTER_STATUS)
    publishes = (topics.STATUS,)

    _filter: FilterStatus | None = None

    async def run(self) -> None:
        health = Health(self.context.plan, self.log)
        ended: set[str] = set()

        def report() -> None:
            status, said = health.status(self.clock.now()), self._filter
            filters = [c for c in status.components.values() if c.component_id == POSITION_COMPONENT_ID]
            if said and filters and not filters[0].alive:
                said = without_position(said, "The filter is not running, so there is no position.")
            status = status.model_copy(update={"filter": said})
            self.bus.publish(topics.STATUS, status)  # in standby too

        def hear(_: str, message: object) -> None:
            if isinstance(message, FilterStatus):
                before, self._filter = self._filter, message
                news = before is None or (before.health, before.faults) != (message.health, message.faults)
            else:
                news = health.hear(message, self.clock.now())
            if isinstance(message, Heartbeat) and message.detail.get("played") == "all":
                news |= message.name not in ended  # a player's last word, just before a replay stops
                ended.add(message.name)
            if news:
                report()

        self.tap(self.subscribes, hear)
        while True:
            report()
            await self.clock.sleep(HEARTBEAT_S)
