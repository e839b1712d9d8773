import numpy as np
import pytest

from harness.support import mrs
from mrs.cli.main import main
from mrs.logs.drive import read_drive


def test_flags_make_a_drive_that_reads_back(tmp_path):
    flags = (
        "--route city --duration 20 --grade tactical --gnss-noise 1.5 --outage 5 8 --outage 10 12 --seed 3"
    )
    mrs("simulate", "-o", tmp_path / "drive", *flags.split(), "--set", "odometer=true")
    drive = read_drive(tmp_path / "drive")
    assert set(drive.tables) == {"imu", "gps", "odometer"}
    assert (drive.vehicle.vehicle.kind, drive.vehicle.imu.grade) == ("car", "tactical")
    assert np.sort(np.diff(drive.tables["gps"]["time_s"]))[-2:] == pytest.approx([2.2, 3.2])
    assert drive.tables["gps"]["sigma_n_m"][0] == 1.5
    assert drive.reference["time_s"][-1] == 20
    assert (tmp_path / "drive/roads.osm").exists()


def test_a_scenario_may_be_a_file(tmp_path):
    (tmp_path / "s.toml").write_text(
        'route = "hill"\nduration_s = 2\ngnss = false\n[odometer]\nrate_hz = 50\n'
    )
    assert main(["simulate", str(tmp_path / "s.toml"), "-o", str(tmp_path / "drive")]) == 0
    drive = read_drive(tmp_path / "drive")
    assert len(drive.tables["odometer"]["time_s"]) == 101
    assert drive.vehicle.start.lat_deg == pytest.approx(29.6465)


def simulated(folder, arguments):
    assert main(["simulate", "-o", str(folder), "--duration", "2", *arguments.split()]) == 0
    return read_drive(folder)


def test_a_key_may_follow_its_sensors_switch(tmp_path):
    drive = simulated(tmp_path, "beeline --grade tactical --set odometer=true --set odometer.rate_hz=50")
    assert drive.vehicle.imu.grade == "tactical"
    assert len(drive.tables["odometer"]["time_s"]) == 101


def test_a_new_drive_removes_the_simulators_map_but_no_other(tmp_path):
    simulated(tmp_path, "--route city")
    simulated(tmp_path, "--route town")
    assert not (tmp_path / "roads.osm").exists()
    (tmp_path / "roads.osm").write_text("<osm/>")
    simulated(tmp_path, "--route town")
    assert (tmp_path / "roads.osm").exists()


def test_a_recorded_drive_is_not_replaced(tmp_path, capsys):
    (tmp_path / "gnss.csv").write_text(text := "time_s,lat_deg,lon_deg\n0,48,11\n")
    (tmp_path / "reference.csv").write_text(text)
    (tmp_path / "vehicle.toml").write_text("")
    assert main(["simulate", "-o", str(tmp_path), "--duration", "2"]) == 2
    assert "name another folder" in capsys.readouterr().err
    assert (tmp_path / "gnss.csv").read_text() == text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("baot", "did you mean 'boat'"),
        ("missing.toml", "missing.toml"),
        ("--duration -5", "duration_s"),
        ("--duration nan", "duration_s"),
        ("--duration 86400 --set imu.rate_hz=1000", "over the limit"),
        ("--outage 9 3", "3 is not after 9"),
        ("--set imu.gyro_bais_deg_h=1", "did you mean 'gyro_bias_deg_h'"),
        ("--set imu.gyro_bias_deg_h=[1,2]", "three exact values"),
        ("--set imu=false --set gnss=false", "needs an imu or a gnss"),
        ("beeline --outage 0 1000", "needs an imu or a gnss"),
        ("--set imu.offset_m=[1e300,0,0]", "imu.offset_m.0"),
        ("--set start_time_s=1.8e18", "start_time_s"),
        ("--speed 0", "above zero"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(tmp_path, capsys, arguments, cause):
    assert main(["simulate", "-o", str(tmp_path / "drive"), *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "drive").exists()
