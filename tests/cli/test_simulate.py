import shutil

import numpy as np
import pytest

from harness.support import ROOT, mrs, shared
from mrs.cli.main import main
from mrs.logs.drive import read_drive
from mrs.sim.faults import FAULTS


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
        ("--fault gnss_frozn", "did you mean 'gnss_frozen'"),
        ("--fault gnss_jump:ten", "NAME[:START[:DURATION[:SIZE]]]"),
        ("--fault gnss_jump:1:2:3:4", "NAME[:START[:DURATION[:SIZE]]]"),
        ("--fault gnss_jump:-1", "cannot be -1"),
        ("--fault gnss_jump:nan", "cannot be nan"),
        ("--fault gnss_jump:1:0", "above zero"),
        ("--fault gnss_jump:1:2:inf", "from 0 to 100000 m"),
        ("--fault gnss_frozen:1:2:3", "has no size"),
        ("--fault imu_reversed:::2.5", "a whole number from 1 to 6"),
        ("--duration 2 --fault gnss_frozen:100", "runs from 0.0 to 2.0 s"),
        ("--duration 2 --fault odometer_slip", "has no odometer.csv"),
        ("--duration 2 --fault heading_wrong", "has no heading_deg in gnss.csv"),
        ("--duration 2 --set gnss.velocity=false --fault gnss_velocity_zero", "has no vel_n_m_s"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(tmp_path, capsys, arguments, cause):
    assert main(["simulate", "-o", str(tmp_path / "drive"), *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "drive").exists()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_help_lists_every_fault(capsys):
    with pytest.raises(SystemExit):
        main(["simulate", "--help"])
    assert set(FAULTS) <= set(capsys.readouterr().out.split())


def test_faults_are_laid_on_a_scenario(tmp_path):
    fixes = simulated(tmp_path, "--fault gnss_outage:0:1 --fault gnss_dead_reckoning:1.5").tables["gps"]
    assert fixes["time_s"] == pytest.approx([1, 1.2, 1.4, 1.6, 1.8, 2])
    assert list(fixes["fix_kind"]) == [""] * 3 + ["dead_reckoning"] * 3
    assert "# With the fault gnss_outage:0:1\n" in (tmp_path / "vehicle.toml").read_text()


def test_faults_are_laid_on_a_copy_of_a_drive(tmp_path):
    source, output = tmp_path / "in", tmp_path / "out"
    clean = simulated(source, "--route city")
    (source / "reference.csv").unlink()
    before, copies = contents(source), []
    for seed in ("1", "2", "1"):
        assert (
            main(["simulate", str(source), "--fault", "gnss_jump:1", "--seed", seed, "-o", str(output)]) == 0
        )
        copies.append(contents(output))
    assert contents(source) == before
    assert copies[0] == copies[2] != copies[1]
    assert {name for name in before if before[name] != copies[0][name]} == {"gnss.csv", "vehicle.toml"}
    np.testing.assert_equal(read_drive(output).reference["lat_deg"], clean.tables["gps"]["lat_deg"])


def test_faults_are_laid_on_a_recording(tmp_path):
    recording = ROOT / "tests/promises/c92773e/recording.mcap"
    assert main(["simulate", str(recording), "--fault", "imu_frozen:3", "-o", str(tmp_path)]) == 0
    drive = read_drive(tmp_path)
    assert (
        np.ptp(drive.tables["imu"]["accel_z_m_s2"][-50:]) == 0 < np.ptp(drive.tables["imu"]["accel_z_m_s2"])
    )
    assert drive.vehicle.imu.calibration == tmp_path / "calibration.toml"


def test_faults_are_laid_on_a_real_drive(tmp_path):
    mrs("simulate", shared("data/comma-highway-can"), "--fault", "odometer_stuck:20:10", "-o", tmp_path)
    odometer = read_drive(tmp_path).tables["odometer"]
    assert np.ptp(odometer["time_s"][odometer["speed_m_s"] == 0]) == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--fault gnss_jump -o in", "it is an input too"),
        ("--fault gnss_jump -o linked", "it is an input too"),
        ("--fault gnss_jump -o recorded", "name another folder"),
        ("--fault gnss_jump --duration 1 -o out", "not a scenario"),
        ("--fault gnss_jump --seed -1 -o out", "cannot be negative"),
        ("--fault compass_disturbed -o out", "has no mag.csv"),
        ("-o out", "with no --fault"),
    ],
)
def test_bad_input_beside_a_drive_changes_nothing(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    simulated(tmp_path / "in", "")
    shutil.copytree("in", "linked", copy_function=lambda a, b: (tmp_path / b).symlink_to(tmp_path / a))
    shutil.copytree("in", "recorded", ignore=shutil.ignore_patterns("vehicle.toml"))
    before = {folder: contents(folder) for folder in tmp_path.iterdir()}
    assert main(["simulate", "in", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
    assert {folder: contents(folder) for folder in tmp_path.iterdir()} == before
