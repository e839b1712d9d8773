"""What the writer and the reader of recordings agree on, and a walk over a file that may be torn."""

import io
import os
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import zstandard
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Chunk, Header, McapRecord, Metadata
from mcap.stream_reader import breakup_chunk
from mcap.writer import MCAP0_MAGIC

PROFILE = "mrs"
"""The profile in the file's header, and the name of its metadata record."""
VERSION = 1
MAX_RECORD_BYTES = 64 << 20
_PREFIX = struct.Struct("<BQ")  # opcode, length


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


DAMAGE = (ValueError, struct.error, zstandard.ZstdError, RuntimeError, OverflowError, McapError)
"""What the mcap library raises on a damaged record."""


def read_metadata(file: BinaryIO) -> dict[str, str] | None:
    """The metadata that opens a recording; None if the file is no recording."""
    file.seek(0)
    if file.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
        return None
    try:
        for span in spans(file):
            if span.opcode == Opcode.HEADER and Header.read(span.body(file)).profile != PROFILE:
                break
            if span.opcode == Opcode.METADATA and (found := Metadata.read(span.body(file))).name == PROFILE:
                return found.metadata
    except DAMAGE:
        pass
    return None


def unpack_chunk(file: BinaryIO, span: Span) -> list[McapRecord]:
    """The records in a chunk. Raises one of DAMAGE if it fails its checksum."""
    chunk = Chunk.read(span.body(file))
    claimed = zstandard.frame_content_size(chunk.data) if chunk.compression == "zstd" else 0
    if max(claimed, chunk.uncompressed_size) > MAX_RECORD_BYTES:
        raise ValueError("the chunk is too large")
    return breakup_chunk(chunk, validate_crc=True)


def packed(*parts: McapRecord) -> bytes:
    builder = RecordBuilder()
    for part in parts:
        part.write(builder)
    return builder.end()


def write_all(file: BinaryIO, data: bytes) -> None:
    """An unbuffered file may take only part of a write."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
