import copy
import dataclasses

import numpy as np
import pytest

from mrs.analysis.tune.fitting import tune
from mrs.analysis.tune.trials import decimated, trials
from mrs.errors import InputError
from mrs.nav.settings import estimator_settings
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario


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
