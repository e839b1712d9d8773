"""The MCAP records of a recording.

It opens with the deployment that made it and a channel for each topic, and ends with an index. A file may be
torn anywhere between, so it is walked record by record.
"""

import io
import json
import os
import struct
import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import tomli_w
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import breakup_chunk
from mcap.writer import MCAP0_MAGIC

from mrs.config.toml import without_secrets
from mrs.files import read_text
from mrs.logs.recording.schema import flat_schema
from mrs_messages import Topic

PROFILE = "mrs"
"""The profile in the file's header, and the name of its metadata record."""
VERSION = 1
MAX_RECORD_BYTES = 64 << 20
_PREFIX = struct.Struct("<BQ")  # opcode, length

DAMAGE = (ValueError, struct.error, zstandard.ZstdError, RuntimeError, OverflowError, McapError)
"""What the mcap library raises on a damaged record."""

_COPY_BYTES = 1 << 20


class Span(NamedTuple):
    """Where one record of the file lies, its prefix included."""

    opcode: int
    start: int
    end: int

    def body(self, file: BinaryIO) -> ReadDataStream:
        file.seek(self.start + _PREFIX.size)
        return ReadDataStream(io.BytesIO(file.read(self.length)))

    @property
    def length(self) -> int:
        return self.end - self.start - _PREFIX.size


def spans(file: BinaryIO) -> Iterator[Span]:
    """The records of the data section, up to its end mark or to the first that is not whole."""
    start, size = len(MCAP0_MAGIC), os.fstat(file.fileno()).st_size
    while start + _PREFIX.size <= size:
        file.seek(start)
        opcode, length = _PREFIX.unpack(file.read(_PREFIX.size).ljust(_PREFIX.size, b"\0"))
        end = start + _PREFIX.size + length
        # After a power loss, blocks that never reached the disk read as zeros.
        if opcode == 0 or length > MAX_RECORD_BYTES or end > size:
            return
        yield Span(opcode, start, end)
        if opcode == Opcode.DATA_END:
            return
        start = end


def read_metadata(file: BinaryIO) -> dict[str, str] | None:
    """The metadata that opens a recording; None if the file is no recording."""
    file.seek(0)
    if file.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
        return None
    try:
        for span in spans(file):
            if span.opcode == Opcode.HEADER and records.Header.read(span.body(file)).profile != PROFILE:
                break
            if (
                span.opcode == Opcode.METADATA
                and (found := records.Metadata.read(span.body(file))).name == PROFILE
            ):
                return found.metadata
    except DAMAGE:
        pass
    return None


def unpack_chunk(file: BinaryIO, span: Span) -> list[records.McapRecord]:
    """The records in a chunk. Raises one of DAMAGE if it fails its checksum."""
    chunk = records.Chunk.read(span.body(file))
    claimed = zstandard.frame_content_size(chunk.data) if chunk.compression == "zstd" else 0
    if max(claimed, chunk.uncompressed_size) > MAX_RECORD_BYTES:
        raise ValueError("the chunk is too large")
    return breakup_chunk(chunk, validate_crc=True)


def packed(*parts: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for part in parts:
        part.write(builder)
    return builder.end()


def write_all(file: BinaryIO, data: bytes) -> None:
    """An unbuffered file may take only part of a write."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def metadata_record(deployment_text: str, run: str, calibration: Path | None) -> records.Metadata:
    tables = tomllib.loads(deployment_text)
    fields = {"version": str(VERSION), "run": run, "deployment": tomli_w.dumps(without_secrets(tables))}
    if calibration and calibration.is_file():
        fields["calibration"] = read_text(calibration)  # a replay elsewhere needs it
    return records.Metadata(PROFILE, fields)


def schema_records(topics: Sequence[Topic[Any]]) -> list[records.Schema]:
    return [
        records.Schema(
            id=number,
            name=f"{PROFILE}.{topic.type.__name__}",
            encoding="jsonschema",
            data=json.dumps(flat_schema(topic.type)).encode(),
        )
        for number, topic in enumerate(topics, 1)
    ]


def channel_records(topics: Sequence[Topic[Any]]) -> list[records.Channel]:
    return [
        records.Channel(id=number, schema_id=number, topic=topic.name, message_encoding="json", metadata={})
        for number, topic in enumerate(topics, 1)
    ]


class RecordingIndex:
    """By which MCAP readers count and seek. Its entries wait in the file `scratch`, so memory stays flat."""

    def __init__(self, scratch: BinaryIO) -> None:
        self._scratch = scratch
        self._counts: Counter[int] = Counter()
        self._chunks = self._first_ns = self._last_ns = 0

    @property
    def messages(self) -> int:
        return self._counts.total()

    def add(self, chunk: records.Chunk, indexes: list[records.MessageIndex], edges: list[int]) -> None:
        """`edges` are where the chunk and each of its message indexes start, and where the last ends."""
        self._chunks += 1
        self._first_ns = self._first_ns or chunk.message_start_time
        self._last_ns = chunk.message_end_time
        for index in indexes:
            self._counts[index.channel_id] += len(index.records)
        entry = records.ChunkIndex(
            chunk_start_offset=edges[0],
            chunk_length=edges[1] - edges[0],
            message_index_offsets={i.channel_id: at for i, at in zip(indexes, edges[1:], strict=False)},
            message_index_length=edges[-1] - edges[1],
            message_start_time=chunk.message_start_time,
            message_end_time=chunk.message_end_time,
            compression=chunk.compression,
            compressed_size=len(chunk.data),
            uncompressed_size=chunk.uncompressed_size,
        )
        write_all(self._scratch, packed(entry))

    def write(
        self,
        file: BinaryIO,
        start: int,
        schemas: Sequence[records.Schema],
        channels: Sequence[records.Channel],
    ) -> None:
        """Write MCAP's summary section at `start`, and the footer after it."""
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(channels),
            channel_message_counts=self._counts,
            chunk_count=self._chunks,
            message_count=self.messages,
            message_start_time=self._first_ns,
            message_end_time=self._last_ns,
            metadata_count=1,
            schema_count=len(schemas),
        )
        metadata = next(span for span in spans(file) if span.opcode == Opcode.METADATA)
        metadata_index = records.MetadataIndex(metadata.start, metadata.end - metadata.start, PROFILE)
        self._scratch.seek(0)
        groups: dict[Opcode, Iterable[bytes]] = {
            Opcode.SCHEMA: [packed(*schemas)],
            Opcode.CHANNEL: [packed(*channels)],
            Opcode.STATISTICS: [packed(statistics)],
            Opcode.METADATA_INDEX: [packed(metadata_index)],
            Opcode.CHUNK_INDEX: iter(lambda: self._scratch.read(_COPY_BYTES), b""),
        }
        file.seek(start)
        offsets = []
        for opcode, blocks in groups.items():
            group_start = file.tell()
            for block in blocks:
                write_all(file, block)
            offsets.append(records.SummaryOffset(opcode, group_start, file.tell() - group_start))
        footer = records.Footer(start, summary_offset_start=file.tell(), summary_crc=0)
        write_all(file, packed(*offsets, footer) + MCAP0_MAGIC)
