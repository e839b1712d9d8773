"""A user's component, which uses every documented member of `Component`."""

import anyio

from mrs import Component, Settings
from mrs_messages import GnssFix, Stamped, Topic, topics


class Sighting(Stamped):
    lat_deg: float
    note: bytes


SIGHTING = Topic("sighting", Sighting)


class Beacon(Component):
    class Config(Settings):
        lat_deg: float
        period_s: float = 0.05

    component_id = 77
    subscribes = (topics.POSITION,)
    publishes = (topics.GPS, SIGHTING)

    @classmethod
    def wiring(cls, config):
        return (*cls.subscribes, topics.CORRECTIONS), cls.publishes

    async def initialize(self):
        self.log.info("%s is in the state %s", self.name, self.state)
        self.detail["kind"] = self.vehicle.vehicle.kind
        self.detail["antenna_x_m"] = self.vehicle.gnss.offset_m[0]
        self.set_problem("no position yet")

    async def run(self):
        self.tap([topics.CORRECTIONS], self.note_corrections)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self.send_fixes)
            async for report in self.subscribe(topics.POSITION, limit=1):
                self.set_problem(None)
                self.publish(SIGHTING, Sighting(time_s=report.time_s, lat_deg=report.lat_deg, note=b"\xff"))
                self.detail["filter"] = (await self.request(38, "query-status", timeout_s=30)).state

    async def send_fixes(self):
        while True:
            self.publish(topics.GPS, GnssFix(time_s=self.clock.now(), lat_deg=self.config.lat_deg, lon_deg=9))
            await self.clock.sleep(self.config.period_s)

    def note_corrections(self, topic_name, message):
        self.detail[topic_name] = message.data.hex()

    def on_reset(self):
        self.detail["was_reset"] = True
