"""Writes every topic to an MCAP file."""

import math
import os
import time
from operator import itemgetter

import anyio

from mrs.config.settings import ConfigPath, Settings
from mrs.errors import InputError
from mrs.logs.recording.schema import to_json
from mrs.logs.recording.writer import RecordingTime, RecordingWriter, exists_error
from mrs.runtime.component import EVERY_TOPIC, Component, Wires
from mrs_messages import Message, topics

FLUSH_S = 0.4
MAX_WAITING_BYTES = 32 << 20
"""For a disk that stalls: some minutes of a usual system."""

_UNRECORDED = (topics.CUE, topics.PLAYED)
Row = tuple[float, str, bytes]


class Recorder(Component):
    class Config(Settings):
        file: ConfigPath
        """`{time}` in its name stands for the start of the run, in UTC."""
        overwrite: bool = False

    config: Config
    lockstep = True

    @classmethod
    def wiring(cls, config: Config) -> tuple[Wires, Wires]:
        return [EVERY_TOPIC], []

    @classmethod
    def check(cls, config: Config) -> None:
        file = config.file
        if file.is_dir():
            raise InputError(f"{file} is a folder; name a file, such as {file / 'drive.mcap'}")
        if not file.parent.is_dir():
            raise InputError(f"{file}: the folder {file.parent} does not exist")
        if file.is_file() and not config.overwrite:
            raise exists_error(file)
        if not os.access(file if file.exists() else file.parent, os.W_OK):
            raise InputError(f"{file}: no permission to write it")

    async def initialize(self) -> None:
        self._waiting: list[Row] = []
        self._waiting_bytes = self._dropped = 0
        self._writer: RecordingWriter | None = None
        self._heard = [topic for topic in self.context.plan.topics.values() if topic not in _UNRECORDED]
        try:
            self._writer = await anyio.to_thread.run_sync(self._open)
        except OSError as error:
            self._give_up(error)
        self._time = RecordingTime(self._writer.last_s if self._writer else 0.0)
        self.tap(self._heard, self._take)

    async def run(self) -> None:
        try:
            while self._writer:
                await self.clock.sleep(FLUSH_S)
                await self._write()
            await anyio.sleep_forever()
        finally:
            with anyio.CancelScope(shield=True):
                await self._write(last=True)

    def _open(self) -> RecordingWriter:
        # The date is read once a run, and noted for restarts: it names the run, and no later step of the
        # computer's clock tears the recording's time.
        note = self.context.folder / f"recorder-{self.context.member.component_id}"
        run = note.read_text() if note.exists() else ""
        if not run:
            run = f"{time.time()} {self.clock.now()}"
            note.write_text(run)
        start_s, start_monotonic_s = map(float, run.split())
        self._utc_minus_monotonic_s = start_s - start_monotonic_s
        name = self.config.file.name.replace("{time}", time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(start_s)))
        self.detail["file"] = str(self.config.file.with_name(name))
        return RecordingWriter(
            self.config.file.with_name(name),
            self._heard,
            self.context.plan.deployment_text,
            overwrite=self.config.overwrite,
            run=run,
            calibration=self.vehicle.imu.calibration,
        )

    def _take(self, name: str, message: Message) -> None:
        if self._writer is None or self.state == "standby":
            return
        arrived_s = self.clock.now() + self._utc_minus_monotonic_s
        recorded_s = self._time.of(name, message, arrived_s, self.bus.played_s)
        if self._waiting_bytes >= MAX_WAITING_BYTES:
            return self._drop("the disk was too slow")
        try:
            data = to_json(message)
        except ValueError:
            return self._drop(f"a message on '{name}' had no form in JSON")
        self._waiting.append((recorded_s, name, data))
        self._waiting_bytes += len(data)

    def _drop(self, cause: str) -> None:
        if not self._dropped:
            self.log.warning("%s, so messages are missing from the recording", cause)
        self._dropped += 1
        self.detail.update(dropped=self._dropped, problem=f"{cause}: the recording has gaps")

    async def _write(self, last: bool = False) -> None:
        if (writer := self._writer) is None:
            return

        def write(rows: list[Row]) -> None:
            for row in sorted(rows, key=itemgetter(0)):
                writer.add_json(*row)
            writer.flush()
            if last:
                writer.close()

        settled_s = math.inf if last else self._time.settled_s
        rows = [row for row in self._waiting if row[0] <= settled_s]
        self._waiting = [row for row in self._waiting if row[0] > settled_s]
        self._waiting_bytes = sum(len(data) for _, _, data in self._waiting)
        try:
            with anyio.CancelScope(shield=True):
                await anyio.to_thread.run_sync(write, rows)
        except OSError as error:
            writer.abandon()
            self._give_up(error)
        self.detail.update(messages=writer.messages, megabytes=round(writer.size / 1e6, 1))

    def _give_up(self, error: OSError) -> None:
        self._writer, self._waiting = None, []
        file = self.detail.get("file", self.config.file)
        self.set_problem(f"recording has stopped: {file}: {error.strerror}; all else goes on")
