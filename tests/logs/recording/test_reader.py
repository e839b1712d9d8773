import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.writer import Writer

from mrs.errors import InputError
from mrs.logs.recording import format as recording_format
from mrs.logs.recording.reader import Recording, is_recording
from mrs.logs.recording.writer import RecordingWriter
from tests.logs.recording.recorded import NAMES, START_S, TOPICS, read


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
