import os
import signal

import numpy as np
import pytest

from harness.live import reports_until_the_end, running
from harness.support import mrs, shared
from mrs.analysis.compare import during, errors, summarise
from mrs.logs.drive import read_drive
from mrs.logs.solution import read_solution


def as_table(reports):
    return {name: np.array([r[name] for r in reports], float) for name in ("time_s", "lat_deg", "lon_deg")}


def replayed(drive, *arguments):
    with running("deploy/replay.toml", "--drive", drive, *arguments, wait=False) as system:
        return reports_until_the_end(system)


def offline(drive, tmp_path):
    mrs("process", drive, "-o", tmp_path / "solution.csv")
    return read_solution(tmp_path / "solution.csv")


def test_a_real_drive_live_matches_its_rtk_fixes_and_the_offline_solution(tmp_path):
    path = shared("data/boulder-car-rtk")
    reports, drive = replayed(path, "--speed", 100), read_drive(path)
    live = as_table(reports)
    assert {report["component_id"] for report in reports} == {38}
    samples_s = drive.tables["imu"]["time_s"]
    np.testing.assert_array_equal(live["time_s"][live["time_s"] >= samples_s[0]], samples_s)
    assert summarise(during(errors(live, drive.tables["gps"]), 100, np.inf))["horizontal_rms_m"] < 0.15
    assert summarise(errors(live, offline(path, tmp_path)))["horizontal_max_m"] < 0.01


def test_neither_speed_nor_sharing_a_process_changes_the_result(short_drive, tmp_path):
    apart = replayed(short_drive, "--speed", 25)
    assert apart == replayed(short_drive, "--speed", "max", "--set", "system.process=all")
    assert summarise(errors(as_table(apart), offline(short_drive, tmp_path)))["horizontal_max_m"] < 0.01


def test_a_recording_replayed_twice_gives_identical_solutions(short_drive, tmp_path):
    recording = tmp_path / "drive.mcap"
    runs = [replayed(short_drive, "--speed", "max", "--record", recording)]
    for speed in ("max", 30):
        with running(recording, "--speed", speed, command="replay", wait=False) as system:
            runs.append(reports_until_the_end(system))
    assert len(runs[0]) > 5000
    assert runs[0] == runs[1] == runs[2]


@pytest.mark.parametrize("name", ["imu", "filter"])
def test_a_replay_waits_for_a_restarted_component(short_drive, name):
    with running("deploy/replay.toml", "--drive", short_drive, "--speed", 15) as system:
        reports = system.client.positions(stale_s=None)
        times_s = [reports.receive().time_s]
        os.kill(system.client.status().components[name].pid, signal.SIGKILL)
        while times_s[-1] < 59.9:
            times_s.append(reports.receive(60).time_s)
    assert np.diff(times_s).max() < (0.011 if name == "imu" else 0.7)  # one window may die with the filter


def test_a_broken_drive_ends_the_run_with_its_message(tmp_path):
    (tmp_path / "imu.csv").write_text("time_s,gyro_x_rad_s\n1,2\n")
    with running("deploy/replay.toml", "--drive", tmp_path, wait=False) as system:
        assert system.wait() == 2
        assert "imu.csv" in system.log() and "Traceback" not in system.log()
