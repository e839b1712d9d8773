"""What the planner, the follower and outside programs say to each other, and the planner."""

import anyio
from pydantic import Field, FiniteFloat

from mrs import Component, Settings
from mrs_messages import Message, Service, Stamped, Topic


class Mission(Message):
    """Waypoints in metres north and east of the origin. To drive them again, change the name."""

    waypoints: list[tuple[FiniteFloat, FiniteFloat]] = Field(max_length=1000)
    speed_m_s: float = Field(4.0, gt=0, le=10)
    name: str = ""


class Progress(Stamped):
    reached: int
    doing: str


class Hold(Message):
    on: bool = True


class Held(Message):
    waypoints_left: int


MISSION = Topic("mission", Mission, latched=True)
PROGRESS = Topic("progress", Progress, latched=True)
HOLD = Service("hold", Hold, Held)


class Planner(Component):
    class Config(Settings):
        mission: Mission

    publishes = (MISSION,)

    async def run(self) -> None:
        self.publish(MISSION, self.config.mission)
        await anyio.sleep_forever()
