"""Plays topics of a drive or a recording, in the place of a sensor."""

from pathlib import Path
from typing import Any

import anyio

from mrs.config.settings import Settings
from mrs.errors import InputError, nearest
from mrs.logs.folder import open_recording
from mrs.runtime.component import Component, Topics
from mrs.runtime.replay.windows import WindowReader
from mrs_messages import topics
from mrs_messages.system import Played


class Player(Component):
    class Config(Settings):
        topics: tuple[str, ...]

    config: Config

    @classmethod
    def wiring(cls, config: Any) -> tuple[Topics, Topics]:
        for name in config.topics:
            if name not in topics.TOPICS:
                raise InputError(f"there is no topic '{name}'; {nearest(name, topics.TOPICS)}")
        return [topics.CUE], [topics.PLAYED, *(topics.TOPICS[name] for name in config.topics)]

    async def initialize(self) -> None:
        self.detail["played"] = "in part"
        drive = self.context.plan.drive
        assert drive is not None
        self._readers: dict[str, WindowReader] = {
            name: await anyio.to_thread.run_sync(_open, drive, name) for name in self.config.topics
        }

    async def run(self) -> None:
        async for cue in self.subscribe(topics.CUE, limit=1):
            for name, reader in self._readers.items():
                if reader.is_behind(cue.start_s):  # after a restart, there may be hours to skip
                    await anyio.to_thread.run_sync(reader.skip_to, cue.start_s, abandon_on_cancel=True)
                window = reader.window(cue.start_s, cue.end_s)
                if self.state == "standby":
                    window = []
                for _, message in window:
                    self.publish(topics.TOPICS[name], message)
                times_s = [recorded_s for recorded_s, _ in window]
                played = Played(number=cue.number, topic=name, recorded_s=times_s, next_s=reader.next_s)
                self.bus.publish(topics.PLAYED, played)
            if all(reader.next_s is None for reader in self._readers.values()):
                self.detail["played"] = "all"  # by this a console tells a replay's end from a lost system


def _open(path: Path, topic: str) -> WindowReader:
    if recording := open_recording(path):
        return WindowReader(recording.messages([topic]))
    from mrs.logs.drive import stream

    return WindowReader((message.time_s, message) for message in stream(path, topic))
