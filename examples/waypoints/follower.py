"""Drives to each waypoint of its mission in turn, and stops whenever it does not know where it is."""

import math

import anyio
from pydantic import Field

from missions import HOLD, MISSION, PROGRESS, Held, Hold, Mission, Progress
from mrs import Component, Live, Refused, Settings
from mrs_messages import DRIVE_COMMAND, DriveCommand, PositionReport, topics

SLOWEST = 0.4  # of the mission's speed: a car must roll to turn


class Follower(Component):
    class Config(Settings):
        gain: Live[float] = Field(1.0, gt=0, le=5)  # rad/s of turn for each radian off course
        reach_m: float = Field(2.5, gt=0)
        stale_s: float = Field(0.5, gt=0)

    subscribes = (topics.POSITION, MISSION)
    publishes = (DRIVE_COMMAND, PROGRESS)
    services = (HOLD,)

    async def initialize(self) -> None:
        self.mission: Mission | None = None
        self.known, self.reached, self.held = self.load_checkpoint() or (None, 0, False)

    async def run(self) -> None:
        self.tap([MISSION], self.take_mission)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self.serve, HOLD, self.hold)
            await self.follow()

    def take_mission(self, _topic: str, mission: Mission) -> None:
        self.mission = mission
        if mission.model_dump_json() != self.known:  # after a restart, the same one comes again
            self.known, self.reached = mission.model_dump_json(), 0
            self.remember()

    async def hold(self, request: Hold) -> Held:
        if self.mission is None:
            raise Refused("there is no mission")
        self.held = request.on
        self.remember()
        return Held(waypoints_left=len(self.mission.waypoints) - self.reached)

    def remember(self) -> None:
        self.save_checkpoint((self.known, self.reached, self.held))

    async def follow(self) -> None:
        reports, time_s = self.subscribe(topics.POSITION), 0.0
        while True:
            with anyio.move_on_after(self.config.stale_s) as waiting:
                report = await reports.receive()
            if waiting.cancelled_caught:
                self.command("stopped: the position is stale" if time_s else "waiting", time_s)
            elif self.mission is not None:
                self.steer(report, self.mission)
                time_s = report.time_s

    def steer(self, report: PositionReport, mission: Mission) -> None:
        here, time_s = (report.local_n_m, report.local_e_m), report.time_s
        if report.health == "unusable" or None in here:
            return self.command("stopped: the position is unusable", time_s)
        if report.yaw_deg is None or "no_heading" in report.faults:
            return self.command("stopped: the heading is unknown", time_s)
        ahead = mission.waypoints[self.reached :]
        while ahead and math.dist(here, ahead[0]) < self.config.reach_m:
            self.reached, ahead = self.reached + 1, ahead[1:]
            self.remember()
        if not ahead or self.held:
            return self.command("held" if ahead else "done", time_s)
        bearing_rad = math.atan2(ahead[0][1] - here[1], ahead[0][0] - here[0])
        off_rad = math.remainder(bearing_rad - math.radians(report.yaw_deg), math.tau)
        speed_m_s = mission.speed_m_s * max(math.cos(off_rad), SLOWEST)
        return self.command("driving", time_s, speed_m_s, self.config.gain * off_rad)

    def command(self, doing: str, time_s: float, speed_m_s: float = 0.0, turn_rad_s: float = 0.0) -> None:
        self.publish(
            DRIVE_COMMAND, DriveCommand(time_s=time_s, speed_m_s=speed_m_s, turn_rate_rad_s=turn_rad_s)
        )
        if (now := {"reached": self.reached, "doing": doing}) != self.detail:
            self.detail = now
            self.publish(PROGRESS, Progress(time_s=time_s, **now))
