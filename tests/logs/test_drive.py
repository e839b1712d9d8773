import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from harness.support import shared
from mrs.config.vehicle import Vehicle
from mrs.errors import InputError
from mrs.logs.drive import Drive, read_drive, read_windows, stream, write_drive
from mrs.logs.folder import FILES, drive_topics
from mrs.logs.recording.schema import to_json
from mrs.logs.recording.writer import RecordingWriter
from mrs.logs.tables import parser
from mrs.logs.tables import reader as table
from mrs.table import concatenate, row_count
from mrs_messages import GnssFix, topics
from mrs_messages.fields import ACCEL, GYRO
from tests.logs.logged import G, assert_same, save, scaled, slalom

IMU, FIXES = slalom()


@pytest.fixture
def folder(tmp_path):
    save(tmp_path / "imu.csv", IMU)
    save(tmp_path / "gnss.csv", FIXES)
    (tmp_path / "vehicle.toml").write_text('[vehicle]\nkind = "car"\n')
    return tmp_path


def mounted(roll, pitch, yaw):
    imu_from_vehicle = Rotation.from_euler("ZYX", [yaw, pitch, roll], degrees=True).inv().as_matrix()
    return IMU | {
        name: column
        for names in (GYRO, ACCEL)
        for name, column in zip(names, imu_from_vehicle @ [IMU[n] for n in names], strict=True)
    }


@pytest.mark.parametrize(
    "name",
    ["boulder-car-rtk", "comma-highway-can", "kitti-0028-osm", "navgrade-car-short", "six-position-mems"],
)
def test_real_drives_read_as_numpy_reads_them_with_no_false_alarm(name, caplog):
    drive = read_drive(shared(f"data/{name}"))
    for topic, found in drive.tables.items():
        expected = np.genfromtxt(
            shared(f"data/{name}") / FILES[topic], delimiter=",", names=True, max_rows=500
        )
        assert_same({n: c[:500] for n, c in found.items()}, {n: expected[n] for n in expected.dtype.names}, 0)
    assert not caplog.text


def test_a_written_drive_replaces_the_old_one_and_nothing_else(folder):
    (folder / "notes.txt").write_text("mine")
    vehicle = Vehicle.model_validate({"imu": {"grade": "tactical"}, "start": {"lat_deg": 1, "lon_deg": 2}})
    write_drive(folder, Drive(vehicle, {"imu": IMU}, reference=FIXES))
    drive = read_drive(folder)
    assert {path.name for path in folder.iterdir()} == {
        "imu.csv",
        "reference.csv",
        "vehicle.toml",
        "notes.txt",
    }
    assert drive.vehicle == vehicle
    assert_same(drive.tables["imu"], IMU)
    assert_same(drive.reference, FIXES)


def test_one_file_in_any_letter_case_is_a_drive(tmp_path):
    save(tmp_path / "GNSS.CSV", FIXES)
    assert [fix.lat_deg for fix in read_drive(tmp_path).messages()] == pytest.approx(FIXES["lat_deg"])


def test_the_topics_and_the_vehicle_cost_no_numpy(folder):
    code = "import sys, pathlib; from mrs.logs.folder import *; p = pathlib.Path(sys.argv[1]);"
    code += "print(*drive_topics(p), drive_vehicle(p).vehicle.kind, 'numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, folder], text=True) == "gps imu car False\n"


def test_windows_are_small_and_hold_every_row_in_order(folder, monkeypatch):
    monkeypatch.setattr(parser, "_BLOCK_CHARS", 300)
    monkeypatch.setattr(table, "SORTED_ROWS", 10)
    save(folder / "odometer.csv", {"time_s": [20.0, 20.0], "speed_m_s": [1.0, 2.0]})
    done = []
    windows = list(read_windows(folder, done.append))
    assert sum(done) == pytest.approx(1)
    assert max(row_count(window.tables["imu"]) for window in windows) < 40
    assert [m for window in windows for m in window.messages()] == list(read_drive(folder).messages())
    assert_same(concatenate([window.tables["imu"] for window in windows]), IMU)


def test_a_stream_passes_on_empty_cells_and_counts_damaged_lines(folder, caplog):
    (folder / "gnss.csv").write_text("time_s,lat_deg,lon_deg,Fix Kind\n1,,3,\n2,x,3,\n3,2,3,RTK Fixed\n")
    first, last = stream(folder, "gps")
    assert np.isnan(first.lat_deg)
    assert last == GnssFix(time_s=3, lat_deg=2, lon_deg=3, fix_kind="rtk_fixed")
    assert "line 3 is damaged" in caplog.text


def test_a_recording_is_a_drive(folder):
    messages = list(read_drive(folder).messages())
    with closing(
        RecordingWriter(folder / "r.mcap", [topics.IMU, topics.GPS], '[vehicle]\nkind = "boat"')
    ) as writer:
        for message in messages:
            writer.add_json(
                message.time_s, "gps" if isinstance(message, GnssFix) else "imu", to_json(message)
            )
    drive = read_drive(folder / "r.mcap")
    assert (drive_topics(folder / "r.mcap"), drive.vehicle.vehicle.kind) == (["gps", "imu"], "boat")
    assert list(drive.messages()) == messages
    assert [m for window in read_windows(folder / "r.mcap") for m in window.messages()] == messages


@pytest.mark.parametrize(("gyro", "accel", "speed"), [(1, 1, 1), (180 / np.pi, 1 / G, 3.6)])
def test_units_that_the_header_leaves_out_are_told_from_the_drive(folder, gyro, accel, speed):
    save(folder / "imu.csv", scaled(scaled(IMU, GYRO, gyro), ACCEL, accel), "t,gx,gy,gz,ax,ay,az")
    wheels = {"time_s": IMU["time_s"], "speed_m_s": 10 + 3 * np.sin(0.3 * IMU["time_s"])}
    save(folder / "odometer.csv", scaled(wheels, ["speed_m_s"], speed), "t,speed")
    (drive,) = read_windows(folder)
    assert_same(drive.tables["imu"], IMU)
    assert_same(drive.tables["odometer"], wheels)


def test_a_gyro_of_no_unit_and_no_fixes_is_asked_about(tmp_path):
    save(tmp_path / "imu.csv", IMU, "t,gx,gy,gz,ax,ay,az")
    with pytest.raises(InputError, match=r"'gyro_x \[deg/s\]', or pass `--units gyro=deg/s`"):
        read_drive(tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("imu.csv", scaled(IMU, ACCEL, 1 / G), "gravity reads about 1 .*--units accel=g"),
        ("imu.csv", scaled(IMU, GYRO, 180 / np.pi), r"5\d.\d times as fast as the GNSS course.*gyro=deg/s"),
        ("imu.csv", {n: c for n, c in IMU.items() if n != "gyro_y_rad_s"}, "no column gyro_y_rad_s among"),
        ("imu.csv", scaled(IMU, ["gyro_x_rad_s"], np.nan), "the column gyro_x_rad_s is empty"),
        ("gnss.csv", scaled(FIXES, ["lat_deg"], 1e7), "latitudes are beyond 90°.*lat_e7"),
        (
            "gnss.csv",
            scaled(FIXES, ["lat_deg"], 1e7 * (FIXES["time_s"] > 1)),
            r"such as 400\d+\.?\d*; .*lat_e7",
        ),
    ],
)
def test_a_drive_that_can_only_give_nonsense_is_refused(folder, name, content, message):
    save(folder / name, content)
    for read in (read_drive, lambda path: list(read_windows(path))):
        with pytest.raises(InputError, match=message):
            read(folder)


@pytest.mark.parametrize(
    ("imu", "words"),
    [
        (scaled(IMU, ["gyro_z_rad_s"], -1), "the gyro turns against the GNSS course: the sign of its z axis"),
        (
            mounted(180, 0, 0),
            "the gyro turns against the GNSS course, and gravity and the fixes show the IMU 1",
        ),
        (scaled(IMU, ACCEL, -1), "the accelerations have gravity's sign"),
        (
            IMU | {"accel_z_m_s2": 0 * IMU["time_s"], "accel_y_m_s2": 0 * IMU["time_s"]},
            "gravity was taken out",
        ),
        (IMU | {"time_s": IMU["time_s"] + 1000}, "do not overlap"),
    ],
)
def test_doubtful_axes_and_clocks_are_named(folder, imu, words, caplog):
    save(folder / "imu.csv", imu)
    list(read_windows(folder))
    assert words in caplog.text


def test_the_mounting_that_is_advised_is_the_true_one_and_ends_the_warning(folder, caplog):
    save(folder / "imu.csv", mounted(30, -20, 100))
    read_drive(folder)
    advice = caplog.text.partition("set imu.")[2].partition(", or")[0]
    (folder / "vehicle.toml").write_text(f"[imu]\n{advice}")
    caplog.clear()
    assert read_drive(folder).vehicle.imu.rotation_deg == pytest.approx((30, -20, 100), abs=2)
    assert not caplog.text


def test_a_path_that_is_no_drive_is_named(tmp_path):
    save(tmp_path / "log.csv", IMU)
    for name, words in (
        ("", "needs imu.csv or gnss.csv"),
        ("log.csv", "mrs decode"),
        ("none", "No such file"),
    ):
        with pytest.raises(InputError, match=words):
            read_drive(tmp_path / name)
