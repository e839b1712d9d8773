import gc
import json
import resource
import subprocess
import sys
import tracemalloc
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import Writer

from mrs.errors import InputError
from mrs.logs.recording import format as recording_format
from mrs.logs.recording import writer as recording_writer
from mrs.logs.recording.reader import Recording, is_recording
from mrs.logs.recording.schema import to_json
from mrs.logs.recording.writer import RecordingWriter
from mrs_messages import OdometerSample, RawBytes, topics

TOPICS = [topics.ODOMETER, topics.RAW, topics.GPS]
NAMES = ["odometer", "raw"]
START_S = 1.8e9
DEPLOYMENT = """
[vehicle]
kind = "car"
[imu]
offset_m = [1.0, 0.0, 0.5]
[components.ntrip]
url = "ntrip://ann:se@cr/et1@caster.invalid:2101/MOUNT"
password = "secret2"
"""


def fill(writer, seconds):
    """Two messages a tenth of a second, flushed each half second."""
    written = []
    for step in seconds:
        for tenth in range(10):
            time_s = step + tenth / 10
            for name, message in (
                ("odometer", OdometerSample(time_s=time_s, speed_m_s=time_s / 3)),
                ("raw", RawBytes(time_s=time_s, component="gps", data=bytes([255, tenth, 0]))),
            ):
                writer.add_json(START_S + time_s, name, to_json(message))
                written.append(message)
            if tenth in (4, 9):
                writer.flush()
    return written


def read(path):
    return [message for _, message in Recording(path).messages(NAMES)]


def read_by_library(path):
    with path.open("rb") as file:
        return [
            json.loads(m.data)["time_s"] for _, _, m in make_reader(file, validate_crcs=True).iter_messages()
        ]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "whole.mcap"
    with closing(RecordingWriter(path, TOPICS, DEPLOYMENT, run="one")) as writer:
        written = fill(writer, range(5))
    return path, written


def test_messages_come_back_in_order_with_times_that_never_repeat(whole):
    path, written = whole
    times, messages = zip(*Recording(path).messages(NAMES), strict=True)
    assert list(messages) == written
    assert list(times) == sorted(set(times))
    assert times[-1] == pytest.approx(START_S + 4.9, abs=1e-5)
    assert [m for _, m in Recording(path).messages(["raw"])] == written[1::2]


def test_it_names_its_topics_its_vehicle_and_no_password(whole):
    recording = Recording(whole[0])
    assert recording.topics == {"odometer": 50, "raw": 50}
    assert recording.vehicle.imu.offset_m == (1.0, 0.0, 0.5)
    assert recording.deployment["components"]["ntrip"] == {
        "url": "ntrip://ann:REMOVED@caster.invalid:2101/MOUNT",
        "password": "REMOVED",
    }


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


@settings(max_examples=60)
@given(st.data())
def test_damage_anywhere_loses_messages_but_invents_none(whole, data):
    path, written = whole
    content = bytearray(path.read_bytes())
    for _ in range(3):
        content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    damaged = path.with_name("damaged.mcap")
    damaged.write_bytes(content)
    try:
        recording = Recording(damaged)
        assert isinstance(recording.topics, dict) and recording.vehicle
    except InputError:
        return
    assert set(read(damaged)) <= set(written)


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


def test_the_calibration_travels_with_the_recording(tmp_path):
    calibration = tmp_path / "imu.toml"
    calibration.write_text("version = 1\n")
    RecordingWriter(
        tmp_path / "a.mcap", TOPICS, f'imu.calibration = "{calibration}"', calibration=calibration
    ).close()
    assert Recording(tmp_path / "a.mcap").vehicle.imu.calibration == calibration
    calibration.write_text("changed")
    assert Recording(tmp_path / "a.mcap").vehicle.imu.calibration.read_text() == "version = 1\n"


def test_other_files_are_refused_by_name(tmp_path, whole, monkeypatch):
    ros = Writer(str(tmp_path / "ros.mcap"))
    ros.start("ros2")
    ros.finish()
    (tmp_path / "empty.mcap").touch()
    for name in ("ros.mcap", "empty.mcap", "missing.mcap", "."):
        assert not is_recording(tmp_path / name)
        with pytest.raises(InputError, match=str(tmp_path / name)):
            Recording(tmp_path / name)
    assert is_recording(whole[0])
    monkeypatch.setattr(recording_format, "VERSION", 2)
    RecordingWriter(tmp_path / "new.mcap", TOPICS).close()
    with pytest.raises(InputError, match="version 2"):
        Recording(tmp_path / "new.mcap")


def test_reading_needs_no_numpy(whole):
    code = (
        "import sys, pathlib; from mrs.logs.recording.reader import Recording;"
        "r = Recording(pathlib.Path(sys.argv[1]));"
        "r.vehicle, r.topics, list(r.messages(['raw'])); assert 'numpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, whole[0]], check=True)
