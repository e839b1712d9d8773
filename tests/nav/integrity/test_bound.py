"""The bound holds where the estimator's own sigmas do not, and the verdict follows it."""

import numpy as np
import pytest

from harness import campaign
from harness.drives import changed, with_errors
from harness.support import shared
from mrs.analysis.compare import during, errors
from mrs.nav.reports import protection_m
from mrs.sim.faults import Fault, with_faults
from tests.nav.ekf.drives import SINGLE_POINT, Run, recorded, shifted, simulated


def judged(run, clean=None):
    epochs = campaign.judged(run.table, clean or run.drive)
    return campaign.figures([campaign.Outcome(None, epochs, None)])


def rms_m(table, truth):
    return np.sqrt(np.nanmean(errors(table, truth)["horizontal_m"] ** 2))


@pytest.mark.parametrize("duration_s", [5, 15, 40])
def test_it_covers_both_sides_of_a_jump_and_narrows_again(duration_s):
    run = Run(shifted(simulated(260), 60, 60 + duration_s, 20))
    assert judged(run)["beyond"] == 0
    assert set(during(run.table, 60.5, 59.9 + duration_s)["health"]) == {"degraded"}
    assert (run.table["health"][-1], run.table["protection_m"][-1] < 0.3) == ("good", True)


def test_past_the_alert_limit_a_position_is_unusable():
    table = Run(simulated(150, gnss={"outages_s": [(60, 120)]}), alert_limit_m=3).table
    beyond = table["protection_m"] > 3
    assert beyond[table["time_s"] > 60].any()
    assert list(table["health"] == "unusable") == list(beyond)
    assert table["faults"][table["time_s"].searchsorted(119)] == "low_accuracy gnss_outage"


def test_averaging_does_not_take_it_below_the_receivers_slow_error():
    drive = simulated(600, {"rate_hz": 20}, route="still", gnss=SINGLE_POINT)
    sigma_m = np.hypot(drive.tables["gps"]["sigma_n_m"][0], drive.tables["gps"]["sigma_e_m"][0])
    assert Run(drive).table["protection_m"].min() >= 3.5 * sigma_m


def test_smoothing_keeps_the_allowance_for_a_stop_that_was_a_creep():
    """The IMU stays steady, so only the allowance tells a smooth creep from a stop."""
    drive = simulated(150, gnss={"outages_s": [(60, 130)]})
    forward, smoothed = (during(Run(drive, smooth=smooth).table, 62, 129) for smooth in (False, True))
    allowed_m = [
        table["protection_m"] - 1.25 * protection_m(table["sigma_n_m"], table["sigma_e_m"])
        for table in (forward, smoothed)
    ]
    assert allowed_m[0][0] < 0 < allowed_m[0].max()
    assert allowed_m[1].min() > 0


def test_rtk_that_is_fixed_again_is_taken_at_once():
    run = Run(with_faults(simulated(130), [Fault("gnss_float", 60, 40, 1)], 1))
    assert run.worst("horizontal_m", 102) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_it_holds_for_a_slow_car_in_an_outage(seed):
    drive = simulated(220, seed=seed, speed_m_s=0.5, gnss={"outages_s": [(150, 200)]})
    assert judged(Run(drive))["beyond"] == 0


def in_a_city(name, skip_s):
    return with_errors(recorded("boulder-car-rtk"), shared(f"data/multipath-errors/{name}.csv"), skip_s)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("skip_s", [0, 130])
@pytest.mark.parametrize(
    ("name", "beyond", "bound_m"), [("mild", 0.005, 16), ("steady", 0.005, 17), ("heavy", 0.02, 25)]
)
def test_it_holds_with_a_citys_errors(name, beyond, bound_m, skip_s, smooth):
    drive = in_a_city(name, skip_s)
    run = Run(drive, smooth=smooth)
    found = judged(run)
    assert found["beyond"] <= beyond
    assert found["bound_median_m"] < bound_m
    ratio = rms_m(run.table, drive.reference) / rms_m(drive.tables["gps"], drive.reference)
    assert ratio < (1.35 if skip_s else 1.05)  # a bias that lasts for minutes is followed late


def test_a_receiver_that_is_lost_among_towers_is_not_called_good():
    drive = in_a_city("lost", 0)
    run = Run(drive)
    error = errors(run.table, drive.reference)
    far_s = error["time_s"][error["horizontal_m"] > 50]
    assert "good" not in run.table["health"][run.table["time_s"].searchsorted(far_s) - 1]
    assert judged(run)["beyond"] < 0.1
    assert rms_m(run.table, drive.reference) < rms_m(drive.tables["gps"], drive.reference)


@pytest.mark.parametrize(("velocity", "limit_m"), [(True, 5.5), (False, 12)])
def test_among_towers_it_leans_on_its_dead_reckoning(velocity, limit_m):
    drive = recorded("hongkong-car-raw")
    fixes = {name: cells for name, cells in drive.tables["gps"].items() if velocity or "vel" not in name}
    run = Run(changed(drive, gps=fixes))
    assert rms_m(run.table, drive.reference) < limit_m
    assert judged(run)["beyond"] < 0.005


def test_a_real_glitch_is_not_followed_and_starts_no_new_alignment():
    run = Run(drive := recorded("quadcopter-glitch"))
    glitch = during(run.table, *drive.tables["gps"]["time_s"][0] + np.array([124.5, 126.5]))
    assert all("gnss_glitch" in cell for cell in glitch["faults"])
    assert np.hypot(glitch["vel_n_m_s"], glitch["vel_e_m_s"]).max() < 15  # the fixes say 50 m/s
    assert "aligning" not in run.table["mode"][run.table["time_s"] > glitch["time_s"][0]]


def test_a_part_of_the_campaign():
    """A wrong clock shows only in manoeuvres, so until then nothing bounds the error."""
    runs = [run for run in campaign.subset(campaign.runs(), 104) if run.fault != "clock_offset"]
    found = campaign.figures(map(campaign.outcome, runs))
    assert found["beyond"] < 0.001
    assert found["named"] > 0.7
    assert found["reported"] > 0.99


@pytest.mark.parametrize(("fault", "take"), [("imu_gap", 3), ("imu_frozen", 3), ("imu_reversed", 1)])
def test_a_boat_that_has_lost_its_tilt_does_not_run_away_from_good_fixes(fault, take):
    assert campaign.figures([campaign.outcome(campaign.Run("boat", fault, take))])["error_max_m"] < 150


def test_a_compass_that_is_unlike_the_earths_field_gives_a_boat_no_heading():
    assert (
        campaign.figures([campaign.outcome(campaign.Run("boat", "compass_hard_iron", 1))])["yaw_beyond"] == 0
    )
