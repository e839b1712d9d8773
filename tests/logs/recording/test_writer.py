import gc
import json
import resource
import tracemalloc
from contextlib import closing

import pytest
from mcap.reader import make_reader

from mrs.errors import InputError
from mrs.logs.recording import writer as recording_writer
from mrs.logs.recording.reader import Recording
from mrs.logs.recording.writer import RecordingWriter
from tests.logs.recording.recorded import START_S, TOPICS, fill, read


def read_by_library(path):
    with path.open("rb") as file:
        return [
            json.loads(m.data)["time_s"] for _, _, m in make_reader(file, validate_crcs=True).iter_messages()
        ]


def test_the_mcap_library_reads_it_and_seeks_by_its_index(whole):
    path, written = whole
    assert read_by_library(path) == [message.time_s for message in written]
    with path.open("rb") as file:
        reader = make_reader(file)
        assert len(reader.get_summary().chunk_indexes) == 10
        assert next(reader.iter_metadata()).metadata["version"] == "1"
        late = list(reader.iter_messages(topics=["raw"], starting_at=int((START_S + 4) * 1e9)))
    assert len(late) == 10
    assert (late[0][0].encoding, late[0][1].message_encoding) == ("jsonschema", "json")


def test_a_file_that_was_never_closed_is_still_valid_mcap(tmp_path):
    writer = RecordingWriter(tmp_path / "a.mcap", TOPICS)
    written = fill(writer, range(2))
    writer.abandon()
    assert len(read_by_library(tmp_path / "a.mcap")) == len(written)
    assert Recording(tmp_path / "a.mcap").topics == {"odometer": 20, "raw": 20}


@pytest.mark.parametrize("tail", [b"", bytes(5000)], ids=["cut", "zeros"])
def test_a_file_cut_anywhere_keeps_every_whole_chunk_and_can_be_continued(whole, tmp_path, tail):
    path, written = whole
    with path.open("rb") as file:
        chunks = make_reader(file).get_summary().chunk_indexes
    data, cut = path.read_bytes(), tmp_path / "cut.mcap"
    for size in range(chunks[0].chunk_start_offset, chunks[-1].chunk_start_offset + 1200, 311):
        cut.write_bytes(data[:size] + tail)
        kept = 10 * sum(c.chunk_start_offset + c.chunk_length <= size for c in chunks)
        assert read(cut) == written[:kept]
        assert sum(Recording(cut).topics.values()) == kept
        with closing(RecordingWriter(cut, TOPICS, run="one")) as writer:
            more = fill(writer, [9])
        assert read(cut) == written[:kept] + more
        assert len(read_by_library(cut)) == sum(Recording(cut).topics.values()) == kept + 20


def test_an_existing_file_is_replaced_only_when_asked(tmp_path):
    path = tmp_path / "a.mcap"
    with closing(RecordingWriter(path, TOPICS, run="one")) as writer:
        written = fill(writer, [0])
        with pytest.raises(InputError, match="another recorder"):
            RecordingWriter(path, TOPICS, overwrite=True)
    with pytest.raises(InputError, match="--overwrite"):
        RecordingWriter(path, TOPICS, run="two")
    with closing(RecordingWriter(path, TOPICS, run="one", overwrite=True)) as writer:  # a restart
        written += fill(writer, [1])
    assert read(path) == written
    RecordingWriter(path, TOPICS, run="two", overwrite=True).close()
    assert read(path) == read_by_library(path) == []


def test_a_write_that_fails_leaves_a_valid_file(tmp_path):
    writer = RecordingWriter(tmp_path / "a.mcap", TOPICS)
    written = fill(writer, [0])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (writer.size + 200, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            fill(writer, [1])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    writer.abandon()
    assert read(tmp_path / "a.mcap") == written
    assert len(read_by_library(tmp_path / "a.mcap")) == len(written)


def test_memory_does_not_grow_with_the_number_of_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(recording_writer.os, "fsync", lambda _: None)
    with closing(RecordingWriter(tmp_path / "a.mcap", TOPICS)) as writer:
        fill(writer, range(5))
        tracemalloc.start()
        fill(writer, range(5, 205))
        gc.collect()
        grown, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert grown < 20_000  # an index of 400 chunks would take ten times that
