import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest

import mrs
from harness.support import ROOT, shared
from mrs.cli.main import main
from mrs_messages import PositionReport

FRAME = {"frame": {"origin": np.array([29.6, -82.3, 15.0]), "crs": pyproj.CRS(32617)}}


def assert_rows_of_process(folder, tmp_path, capsys, keywords, flags):
    assert main(["process", str(folder), "-o", str(tmp_path / "command.csv"), *flags]) == 0
    solution = mrs.solve(mrs.read_drive(str(folder)), **keywords)
    solution.write(tmp_path / "library.csv")
    same = (tmp_path / "library.csv").read_bytes() == (tmp_path / "command.csv").read_bytes()
    assert same and len(solution) > 100
    assert capsys.readouterr().out == f"{solution.verdict}\n"


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({}, []),
        ({"smooth": True, "rate_hz": 10}, ["--smooth", "--set=components.filter.rate_hz=10"]),
        ({"estimator": "planar"}, ["--filter=planar"]),
        ({"vehicle": FRAME}, ["--set=frame.origin=[29.6,-82.3,15]", "--set=frame.crs=EPSG:32617"]),
        ({"config": {"IMU": {"grade": "tactical"}}}, ["--set=imu.grade=tactical"]),
    ],
)
def test_solve_gives_the_rows_of_the_command(drive, tmp_path, capsys, keywords, flags):
    drive.write(tmp_path / "drive")
    assert_rows_of_process(tmp_path / "drive", tmp_path, capsys, keywords, flags)


def test_and_on_a_real_drive_that_the_command_reads_in_pieces(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mrs.logs.tables.reader.SORTED_ROWS", 4000)
    assert_rows_of_process(shared("data/boulder-car-rtk"), tmp_path, capsys, {"smooth": True}, ["--smooth"])
    assert not np.isnan(mrs.read_solution(tmp_path / "library.csv")["local_n_m"]).any()


def test_poses_come_in_the_order_given_for_seconds_and_for_dates(drive, solution):
    poses = solution.at([30.01, -5, 20.01, np.nan])
    assert poses.keys() == solution.keys()
    expected_m = np.interp([30.01, 20.01], solution["time_s"], solution["local_e_m"])
    np.testing.assert_allclose(poses["local_e_m"], [expected_m[0], np.nan, expected_m[1], np.nan])
    dates = pd.to_datetime(pd.Series([30010, 20010]), unit="ms", utc=True).dt.tz_convert("Asia/Tokyo")
    np.testing.assert_allclose(solution.at(dates)["local_e_m"], expected_m)
    assert (len(solution.at(30.01)), len(solution.at([]))) == (1, 0)
    assert mrs.compare(poses, drive.reference)["horizontal_max_m"] < 0.1


def test_it_is_a_table_that_cannot_be_spoilt(solution):
    frame = solution.to_pandas()
    assert (frame.shape, list(frame)) == ((len(solution), len(dict(solution))), list(solution))
    aided = solution[solution["mode"] == "aided"][["time_s", "yaw_deg"]]
    pd.testing.assert_frame_equal(
        aided.to_pandas(), frame.loc[frame["mode"] == "aided", ["time_s", "yaw_deg"]].reset_index(drop=True)
    )
    frame.loc[0, "lat_deg"] = 0
    with pytest.raises(ValueError, match="read-only"):
        solution["lat_deg"][0] = 0
    assert solution["lat_deg"][0] > 29
    with pytest.raises(KeyError, match="did you mean 'yaw_deg'"):
        solution["yaw"]
    with pytest.raises(TypeError, match="to_pandas"):
        pd.DataFrame(solution)


def test_compare_gives_the_figures_of_the_command(drive, solution, tmp_path, capsys):
    solution.write(a := tmp_path / "a.csv")
    drive.reference.write(b := tmp_path / "b.csv")
    assert main(["compare", str(a), str(b), "--json", "--between", "20", "30"]) == 0
    figures = mrs.compare(solution.to_pandas(), dict(drive.reference), between_s=(20, 30))
    printed = json.loads(capsys.readouterr().out)
    assert list(figures.pop("offset_m")) == printed.pop("offset_m")
    assert dict(figures) == pytest.approx(printed, abs=1e-3)
    assert figures.errors["horizontal_m"].max() == figures["horizontal_max_m"]


def test_simulate_gives_the_drive_of_the_command(tmp_path):
    flags = ["--duration=20", "--seed=3", "--set=gnss.noise_m=2", "--fault=gnss_jump:5:5"]
    assert main(["simulate", "boat", "-o", str(tmp_path / "a"), *flags]) == 0
    clean = mrs.simulate("boat", duration_s=20, seed=3, gnss={"noise_m": 2})
    mrs.simulate(clean, faults=["gnss_jump:5:5"], seed=3).write(tmp_path / "b")
    assert len(mrs.simulate(tmp_path / "a", faults="gnss_outage:5:5").gnss) == len(clean.gnss) - 5
    for name in ("imu.csv", "gnss.csv", "mag.csv", "reference.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("mrs.solve(drive, rate=10)", "did you mean 'rate_hz'"),
        ("mrs.solve(drive, estimator='ekg')", "did you mean 'ekf'"),
        ("mrs.solve(drive, estimator='gnss', smooth=True)", "^smooth: only the estimator 'ekf'"),
        ("mrs.solve(drive, config={'imu': {'grade': 'best'}})", "imu.grade: should be 'consumer'"),
        ("mrs.solve(drive, withhold_gnss_s=[(0, 99)])", "found no position"),
        ("mrs.solve(drive, crs=32617)", 'write vehicle={"frame": {"crs"'),
        ("solution.write('track.gpx')", "use `export`"),
        ("mrs.solve(drive.imu)", "give a mrs.Drive, not Columns"),
        ("mrs.solve('nowhere')", "No such file"),
        ("solution.at([1.8e9])", "on the drive's time base"),
        ("solution.at(['soon'])", "give seconds or dates"),
        ("solution.export('track.doc')", "choose one of gpx"),
        ("mrs.compare(solution, None)", "reference: it is None"),
        ("mrs.compare(solution, drive.imu)", "reference: it has no column lat_deg"),
        ("mrs.compare(solution, drive.gnss, fit='all')", "fit: should be 'time'"),
        ("mrs.compare(solution, drive.gnss, between_s=(90, 99))", "^between_s: reference has no row there"),
        ("mrs.simulate('baot')", "did you mean 'boat'"),
        ("mrs.simulate(duration=5)", "did you mean 'duration_s'"),
        ("mrs.simulate(faults=['gnss_frozn'])", "did you mean 'gnss_frozen'"),
        ("mrs.simulate(drive, duration_s=5)", "only faults and a seed"),
    ],
)
def test_bad_input_is_named(drive, solution, call, cause):
    with pytest.raises(mrs.InputError, match=cause):
        eval(call)


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    program = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL))
    monkeypatch.chdir(tmp_path)
    exec(program, names := {})
    assert 0 < names["outage"]["horizontal_max_m"] < names["coasting"]["protection_m"].max()
    assert (tmp_path / "track.gpx").exists()


def test_importing_costs_nothing_and_pandas_and_pyproj_are_optional():
    program = """
import sys
import mrs
assert not {"numpy", "pydantic", "zmq"} & sys.modules.keys() and "solve" in dir(mrs)
sys.modules.update(pandas=None, pyproj=None)
drive = mrs.Drive(gnss={"time_s": [0, 1], "lat_deg": [45, 45.001], "lon_deg": [7, 7]})
solution = mrs.solve(drive)
print(round(solution["local_n_m"][1]), mrs.compare(solution, drive.gnss)["samples"], "numba" in sys.modules)
solution.to_pandas()
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ran.stdout == "111 2 False\n" and ran.stderr.endswith("pip install 'mrs-nav[pandas]'\n")


def test_an_estimator_may_be_made_in_a_function(drive):
    def fixed_at(lat_deg):
        class Fixed(mrs.Estimator):
            def update(self, measurement):
                return PositionReport(time_s=measurement.time_s, mode="gnss_only", lat_deg=lat_deg, lon_deg=7)

        return Fixed

    for lat_deg in (45, 46):
        assert set(mrs.solve(drive.replace(imu=None), estimator=fixed_at(lat_deg))["lat_deg"]) == {lat_deg}
