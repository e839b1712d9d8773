"""Plays topics of a drive or a recording, in the place of a sensor."""

from pathlib import Path
from typing import Any

import anyio

from mrs.bus import wire
from mrs.config.settings import Settings
from mrs.logs.folder import open_recording
from mrs.runtime.component import Component, Wires
from mrs.runtime.replay.windows import WindowReader
from mrs_messages import Topic, topics
from mrs_messages.system import Cue, Played


class Player(Component):
    class Config(Settings):
        topics: tuple[str, ...]

    config: Config
    lockstep = False  # it leads

    @classmethod
    def wiring(cls, config: Any) -> tuple[Wires, Wires]:
        return [topics.CUE], [topics.PLAYED, *config.topics]

    async def initialize(self) -> None:
        self.detail["played"] = "in part"
        plan = self.context.plan
        assert plan.drive is not None
        self._readers: dict[Topic[Any], WindowReader] = {
            topic: await anyio.to_thread.run_sync(_open, plan.drive, topic)
            for topic in map(plan.topics.__getitem__, self.config.topics)
        }

    async def run(self) -> None:
        played = None
        async for cue in self.subscribe(topics.CUE, limit=1):
            if played is None or played.number != cue.number or self.bus.component_id in cue.again:
                played = await self._play(cue)
            self.bus.publish(topics.PLAYED, played)
            if played.next_s is None:
                self.detail["played"] = "all"  # by this a console tells a replay's end from a lost system

    async def _play(self, cue: Cue) -> Played:
        sent, readers = [], self._readers.values()
        for topic, reader in self._readers.items():
            if reader.is_behind(cue.start_s):  # after a restart, there may be hours to skip
                await anyio.to_thread.run_sync(reader.skip_to, cue.start_s, abandon_on_cancel=True)
            window = reader.window(cue.start_s, cue.end_s)
            for recorded_s, message in window if self.state != "standby" else ():
                sent.append((topic.name, self.bus.outbox.publish(topic, message), recorded_s))
        return Played(
            number=cue.number,
            component_id=self.bus.component_id,
            next_s=min((r.next_s for r in readers if r.next_s is not None), default=None),
            until_s=min(reader.until_s for reader in readers),
        ).having_sent(sent)


def _open(path: Path, topic: Topic[Any]) -> WindowReader:
    if recording := open_recording(path):
        rows = recording.messages([topic])
        return WindowReader(rows) if topic.name in topics.TOPICS else WindowReader(rows, wire.size_of)
    from mrs.logs.drive import stream

    return WindowReader((message.time_s, message) for message in stream(path, topic.name))
