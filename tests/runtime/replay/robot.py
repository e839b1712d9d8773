"""A small robot of users' own topics: slam -> bridge -> odometer -> driver, which has a goal and a gain."""

import anyio

from mrs import Component, Live, Settings
from mrs_messages import Message, OdometerSample, Service, Stamped, Topic, topics
from tests.runtime.talkers import table


class Pose(Stamped):
    x_m: float


class Goal(Message):
    speed_m_s: float


class Drive(Stamped):
    throttle: float


SLAM, GOAL, DRIVE = Topic("slam", Pose), Topic("goal", Goal, latched=True), Topic("drive", Drive)
BRAKE = Service("brake", Message, Message)


class Slam(Component):
    publishes = (SLAM,)

    async def run(self):
        for step in range(100):
            await self.clock.sleep(0.05)
            self.publish(SLAM, Pose(time_s=step / 20, x_m=step**2))
        await anyio.sleep_forever()


class Goals(Component):
    publishes = (GOAL,)

    async def run(self):
        for speed_m_s in (1, 2, 3):
            self.publish(GOAL, Goal(speed_m_s=speed_m_s))
            await self.clock.sleep(1.111)


class Bridge(Component):
    subscribes = (SLAM,)
    publishes = (topics.ODOMETER,)

    async def run(self):
        async for pose in self.subscribe(SLAM):
            await anyio.sleep(0.003)
            self.publish(topics.ODOMETER, OdometerSample(time_s=pose.time_s, speed_m_s=pose.x_m**0.5))


class Driver(Component):
    """It has a queue and a task for each input, so nothing but the replay orders them."""

    class Config(Settings):
        gain: Live[float] = 1
        work_s: float = 0

    subscribes = (topics.ODOMETER, GOAL)
    publishes = (DRIVE,)
    services = (BRAKE,)
    goal_m_s = 0

    async def run(self):
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self.serve, BRAKE, self.brake)
            tasks.start_soon(self.take_goals)
            async for sample in self.subscribe(topics.ODOMETER):
                await anyio.sleep(self.config.work_s)
                throttle = self.config.gain * (self.goal_m_s - sample.speed_m_s)
                self.publish(DRIVE, Drive(time_s=sample.time_s, throttle=throttle))

    async def take_goals(self):
        async for goal in self.subscribe(GOAL):
            self.goal_m_s = goal.speed_m_s

    async def brake(self, request):
        self.goal_m_s = 0
        return request


class Idler(Component):
    """Reads one message and then no more, and is slow over the latest of another topic."""

    subscribes = (SLAM, topics.ODOMETER)

    async def run(self):
        await self.subscribe(SLAM).receive()
        async for _ in self.subscribe(topics.ODOMETER, limit=1):
            await anyio.sleep(60)


class Plant(Component):
    """A simulated vehicle, which does not say that it is a sensor."""

    subscribes = (DRIVE,)
    publishes = (topics.ODOMETER,)


def robot(*driver_lines):
    parts = table("slam", Slam), table("goals", Goals), table("bridge", Bridge)
    return "".join(parts) + table("driver", Driver, *driver_lines)
