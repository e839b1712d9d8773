"""Small components that use services, latched topics and settings."""

import anyio
from pydantic import Field, model_validator

from mrs import Component, Live, Refused, Settings
from mrs_messages import Message, Service, Topic


def table(name, kind, *lines):
    return "\n".join([f"[components.{name}]", f"type = '{kind.__module__}:{kind.__name__}'", *lines, ""])


class Terms(Message):
    a: float
    b: float = 0
    wait_s: float = 0


class Sum(Message):
    total: float


class Mission(Message):
    waypoints: list[tuple[float, float]]


ADD = Service("add", Terms, Sum)
MISSION = Topic("mission", Mission, latched=True)
SUMS = Topic("sums", Sum)


class Range(Settings):
    low: Live[float] = 0
    high: float = 100

    @model_validator(mode="after")
    def _in_order(self):
        if self.low > self.high:
            raise ValueError("low is above high")
        return self


class Adder(Component):
    class Config(Settings):
        extra: Live[float] = Field(0.0, le=10)
        label: Live[str] | None = None
        range: Range = Range()
        start_s: float = 0
        password: str = "hunter2"

    services = (ADD,)
    publishes = (SUMS,)

    async def run(self):
        await self.clock.sleep(self.config.start_s)
        await self.serve(ADD, self.add)

    async def add(self, terms):
        await self.clock.sleep(terms.wait_s)
        if terms.a < 0:
            raise Refused("a must not be negative")
        if terms.a == 13:
            return terms
        self.publish(SUMS, reply := Sum(total=terms.a + terms.b + self.config.extra + 0 / (terms.a - 7)))
        return reply

    def on_setting(self, key):
        if self.config.label == "rude":
            raise Refused("mind your words")


class Asker(Component):
    """Calls at once, and shows what came of it."""

    calls = (ADD,)

    async def run(self):
        try:
            self.detail["got"] = (await self.call(ADD, Terms(a=1, b=2))).total
        except Refused as refusal:
            self.detail["got"] = str(refusal)
        await anyio.sleep_forever()


class Planner(Component):
    """Publishes its missions, and ends."""

    class Config(Settings):
        lengths: list[int] = [1, 2]

    publishes = (MISSION,)

    async def run(self):
        for length in self.config.lengths:
            self.publish(MISSION, Mission(waypoints=[(0, 0)] * length))


class Pilot(Component):
    """Shows the lengths of the missions that it has had."""

    subscribes = (MISSION,)

    async def run(self):
        async for mission in self.subscribe(MISSION):
            self.detail["had"] = self.detail.get("had", "") + str(len(mission.waypoints))
