"""Reading a recording: an MCAP file with a JSON channel for each topic, and the deployment that made it."""

import atexit
import logging
import shutil
import tempfile
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, BinaryIO

from mcap import records
from mcap.opcode import Opcode
from mcap.reader import SeekingReader

from mrs.config.settings import check
from mrs.config.vehicle import Vehicle
from mrs.errors import InputError
from mrs.files import read_text
from mrs.logs.recording.format import DAMAGE, MAX_RECORD_BYTES, VERSION, read_metadata, spans, unpack_chunk
from mrs.logs.recording.schema import from_json
from mrs_messages.topics import TOPICS, Topic

log = logging.getLogger(__name__)


def is_recording(path: Path) -> bool:
    """Whether this is a file that the recorder wrote."""
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        return read_metadata(file) is not None
    return False


class Recording:
    """A recording, whole or cut off. What is damaged is skipped with a warning."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._open() as file:
            metadata = read_metadata(file)
        if metadata is None:
            raise InputError(
                f"{path}: not a recording made by mrs run --record, or cut off within its header"
            )
        if metadata.get("version") != str(VERSION):
            found = metadata.get("version")
            raise InputError(f"{path}: its format has version {found!s:.20}, and this mrs reads {VERSION}")
        self._metadata = metadata

    @cached_property
    def deployment(self) -> dict[str, Any]:
        """The tables of the deployment that made it, without passwords."""
        try:
            tables = tomllib.loads(self._metadata.get("deployment", ""))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{self.path}: its deployment is damaged: {error}") from None
        if "calibration" in self._metadata and "calibration" in tables.get("imu", {}):
            imu = tables["imu"]
            imu["calibration"] = str(_file_holding(self._metadata["calibration"], Path(imu["calibration"])))
        return tables

    @cached_property
    def vehicle(self) -> Vehicle:
        return check(
            Vehicle, {k: v for k, v in self.deployment.items() if k in Vehicle.model_fields}, self.path
        )

    @cached_property
    def topics(self) -> dict[str, int]:
        """How many messages each topic has, for those that have any."""
        with self._open() as file, suppress(OSError, *DAMAGE):
            summary = SeekingReader(file, record_size_limit=MAX_RECORD_BYTES).get_summary()
            if summary and summary.statistics:
                counts = summary.statistics.channel_message_counts
                return {c.topic: counts[c.id] for c in summary.channels.values() if counts.get(c.id)}
        return dict(Counter(topic for topic, _ in self._raw_messages()))

    def messages(self, topics: Iterable[Topic[Any] | str]) -> Iterator[tuple[float, Any]]:
        """Each message of these topics and when it was recorded, in that order; the times never repeat."""
        models = {t.name: t.type for t in (TOPICS[t] if isinstance(t, str) else t for t in topics)}
        for name, record in self._raw_messages():
            if model := models.get(name):
                try:
                    message = from_json(model, record.data)
                except ValueError:
                    _warn_once(
                        self.path, f"skipping messages on '{name}' that are not of the type {model.__name__}"
                    )
                else:
                    yield record.log_time // 1000 / 1e6, message

    def _raw_messages(self) -> Iterator[tuple[str, records.Message]]:
        names: dict[int, str] = {}
        with self._open() as file:
            for record in self._records(file):
                if isinstance(record, records.Channel):
                    names[record.id] = record.topic
                elif isinstance(record, records.Message) and record.channel_id in names:
                    yield names[record.channel_id], record

    def _records(self, file: BinaryIO) -> Iterator[records.McapRecord]:
        end = 0
        for span in spans(file):
            end = span.end
            try:
                if span.opcode == Opcode.DATA_END:
                    return
                if span.opcode == Opcode.CHANNEL:
                    yield records.Channel.read(span.body(file))
                elif span.opcode == Opcode.MESSAGE:  # other MCAP tools may rewrite it without chunks
                    yield records.Message.read(span.body(file), span.length)
                elif span.opcode == Opcode.CHUNK:
                    yield from unpack_chunk(file, span)
            except DAMAGE:
                _warn_once(self.path, "skipping parts that are damaged")
        _warn_once(self.path, f"cut off or damaged at byte {end}; using what comes before")

    def _open(self) -> BinaryIO:
        try:
            return self.path.open("rb")
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None


@lru_cache(64)
def _warn_once(path: Path, text: str) -> None:
    log.warning("%s: %s", path, text)


def _file_holding(text: str, original: Path) -> Path:
    """`original` if it still holds this text, or else a copy that lasts as long as this process."""
    with suppress(InputError):
        if original.is_file() and read_text(original) == text:
            return original.absolute()
    folder = Path(tempfile.mkdtemp(prefix="mrs-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = folder / f"calibration{original.suffix}"
    copy.write_text(text, encoding="utf-8")
    return copy
