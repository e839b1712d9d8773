"""The index that ends a recording, by which MCAP readers count its messages and seek in it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import BinaryIO

from mcap import records
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from mrs.logs.recording.format import PROFILE, packed, spans, write_all

_COPY_BYTES = 1 << 20


class RecordingIndex:
    """The chunks' entries wait in `scratch`, a file, so that memory stays flat."""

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
