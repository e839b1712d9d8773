import copy
import dataclasses
import json
import tomllib

import numpy as np
import pytest

from harness.support import ROOT, mrs
from mrs.analysis.tune.fitting import tune
from mrs.analysis.tune.search import ParameterSpace, Search
from mrs.analysis.tune.trials import decimated, trials
from mrs.cli.main import main
from mrs.errors import InputError
from mrs.logs.drive import write_drive
from mrs.logs.tables.reader import read_table
from mrs.nav.settings import estimator_settings
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario


@pytest.fixture(scope="module")
def drive():
    gnss = {"outages_s": [], "noise_m": 4, "wander_m": 0.1, "multipath_m": 0}
    return simulate(scenario("planar", duration_s=90, imu={"rate_hz": 20}, steering=False, gnss=gnss))


@pytest.mark.parametrize("method", ["evolve", "descend"])
def test_each_search_finds_the_bottom_of_a_bowl_within_its_budget(method):
    search = Search(lambda points: 1 + ((points - (0.8, 0.3)) ** 2).sum(axis=1), np.array([0.5, 0.5]))
    search.evolve(120, seed=1) if method == "evolve" else search.descend(120)
    assert search.best == pytest.approx((0.8, 0.3), abs=0.04)
    assert len(search.tried) <= 120


@pytest.mark.parametrize("name", ["ekf", "planar", "rules", "fuzzy"])
def test_every_corner_of_the_space_is_a_valid_config(name):
    space = ParameterSpace(settings := estimator_settings({"estimator": name}, "test"))
    assert (
        estimator_settings({"estimator": name} | space.keys(space.start), "test").model_dump()
        == settings.model_dump()
    )
    for corner in (0.0, 1.0):
        keys = space.keys(np.full(len(space.start), corner))
        assert estimator_settings({"estimator": name} | keys, "test").model_dump() != settings.model_dump()


def test_fitting_sees_nothing_of_the_held_out_part_and_no_run_sees_its_truth(drive):
    fit, held_out = trials("drive", dataclasses.replace(drive, reference=None), 30)
    seen_s = max(table["time_s"][-1] for trial in fit for table in trial.drive.tables.values())
    assert seen_s <= min(trial.truth["time_s"][0] for trial in held_out)
    for trial in fit + held_out:
        assert not set(trial.truth["time_s"]) & set(trial.drive.tables["gps"]["time_s"])


def test_averaging_the_imu_keeps_the_angle_turned(drive):
    fine, averaged = (
        drive.tables["imu"],
        decimated(drive, estimator_settings({"estimator": "planar"}, "test")).tables["imu"],
    )
    assert len(averaged["time_s"]) == len(fine["time_s"]) / 2
    assert averaged["gyro_z_rad_s"].sum() / 10 == pytest.approx(fine["gyro_z_rad_s"].sum() / 20, abs=1e-3)


def test_withheld_fixes_are_the_truth_for_the_antenna():
    gnss = {"outages_s": [], "noise_m": 0.02, "wander_m": 0, "multipath_m": 0, "offset_m": [5, 0, 0]}
    drive = simulate(scenario("planar", duration_s=60, imu={"rate_hz": 20}, gnss=gnss))
    _, held_out = trials("drive", dataclasses.replace(drive, reference=None), 3)
    errors = held_out[0].errors(estimator_settings({"estimator": "planar"}, "test"))
    assert np.median(errors["horizontal_m"]) < 0.5


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda drive: drive.tables.pop("gps"), "tuning needs at least 20 fixes"),
        (lambda drive: drive.tables["gps"]["lat_deg"].fill(np.nan), "tuning needs at least 20 fixes"),
        (lambda drive: drive.reference.pop("time_s"), "there is no truth to score by"),
        (lambda drive: drive.reference["lat_deg"].fill(np.nan), "there is no truth to score by"),
    ],
)
def test_a_drive_without_fixes_or_truth_is_refused(drive, spoil, said):
    spoil(spoilt := copy.deepcopy(drive))
    with pytest.raises(InputError, match=f"monday: {said}"):
        tune({"monday": spoilt}, estimator_settings({"estimator": "planar"}, "test"), evaluations=2)


def test_the_output_may_not_replace_the_calibration(tmp_path, capsys):
    (tmp_path / "imu.csv").touch()
    (calibration := tmp_path / "imu.toml").write_text("version = 1")
    assert main(["tune", str(tmp_path), "-o", str(calibration), f"--set=imu.calibration={calibration}"]) == 2
    assert "an input too" in capsys.readouterr().err


def test_the_command_mends_a_bad_value_in_a_deployment_whatever_the_number_of_processes(drive, tmp_path):
    write_drive(tmp_path / "drive", drive)
    bad = {"weight": {"none": 0, "small": 0.9, "medium": 0.9, "all": 1}}  # it follows every fix's noise
    overrides = [f"--set=components.filter.weight.{term}=0.9" for term in ("small", "medium")]
    arguments = (
        "--config",
        ROOT / "deploy/rules.toml",
        *overrides,
        "--evaluations",
        14,
        "--jobs",
        2,
        "--json",
    )
    result = json.loads(mrs("tune", tmp_path / "drive", "-o", tmp_path / "out.toml", *arguments).stdout)
    before, after = result["held_out"]
    assert after["horizontal_rms_m"] < 0.8 * before["horizontal_rms_m"]

    written = tomllib.loads((tmp_path / "out.toml").read_text())["components"]
    assert written["gps"]["codec"] == "oncore"
    alone = tune({"drive": drive}, estimator_settings({"estimator": "rules"} | bad, "test"), evaluations=10)
    assert alone.keys == result["keys"] == {key: written["filter"][key] for key in alone.keys}
    mrs("process", tmp_path / "drive", "--config", tmp_path / "out.toml", "-o", tmp_path / "out.csv")
    assert read_table(tmp_path / "out.csv")["mode"][-1] == "aided"


def test_terms_keep_their_order():
    space = ParameterSpace(estimator_settings({"estimator": "fuzzy"}, "test"))
    distance_m = space.keys(1 - space.start)["distance_m"]
    assert distance_m["small"] < distance_m["medium"] < distance_m["large"]
