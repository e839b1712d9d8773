import dataclasses

import numpy as np
import pytest

from mrs.analysis.compare import errors, summarise
from mrs.errors import InputError
from mrs.nav.settings import estimator_settings
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario
from mrs.sim.settings import Scenario
from mrs.table import take_rows
from mrs_messages import ImuSample, OdometerSample
from tests.nav.feeding import fed, saved


def create(vehicle, **keys):
    return estimator_settings({"estimator": "wheel", **keys}, "test").create(vehicle)


def solve(drive, **keys):
    return fed(create(drive.vehicle, **keys), drive.messages())


def walk(imu=None, odometer=None, **keys):
    """Over the hill with flawless sensors, but for the faults that are named."""
    keys = {"route": "hill", "duration_s": 40, "rest_s": 3, "heading_known": True, "gnss": False} | keys
    imu = {"perfect": True, "rate_hz": 40} | (imu or {})
    return simulate(Scenario(imu=imu, odometer={"scale": 1, "noise_m_s": 0} | (odometer or {}), **keys))


def worst_m(solution, drive):
    error = errors(take_rows(solution, solution["mode"] != "aligning"), drive.reference)
    return np.hypot(error["horizontal_m"], error["down_m"]).max()


def without(drive, topic, start_s, end_s):
    table = drive.tables[topic]
    kept = take_rows(table, (table["time_s"] < start_s) | (table["time_s"] > end_s))
    return dataclasses.replace(drive, tables=drive.tables | {topic: kept})


def test_the_crossbow_and_a_wheel_cross_a_hill_within_one_percent():
    drive = simulate(scenario("antenna", route="hill", duration_s=61, odometer={"scale": 1.003}, seed=1))
    solution = solve(drive)
    assert np.nanmin(solution["local_d_m"]) == pytest.approx(-4, abs=0.3)
    assert worst_m(solution, drive) < 0.4  # of 40 m
    assert summarise(errors(solution, drive.reference))["within_protection"] == 1


def test_lever_arms_mounting_gyro_bias_and_scale_are_allowed_for():
    imu = {"offset_m": (0.3, 0.1, -0.5), "rotation_deg": (180, 0, 90), "gyro_bias_deg_h": (3600, -7200, 5000)}
    drive = walk(imu, {"offset_m": (-0.8, 0, 0.1), "scale": 1.05}, axle_offset_m=(-0.8, 0, 0.1), lon_deg=180)
    solution = solve(drive, wheel_scale=1.05)
    assert worst_m(solution, drive) < 0.05
    assert summarise(errors(solution, drive.reference))["vel_d_rms_m_s"] < 0.02


def test_on_a_car_it_starts_from_a_fix_and_reverses():
    gnss = {"two_antennas": True, "heading_noise_deg": 0, "offset_m": (1, 0, -1.5)}
    drive = walk(route="town", reverse=True, suspension=False, heading_known=False, gnss=gnss, hills_m=0)
    assert worst_m(solve(drive), drive) < 0.6  # of 130 m


def test_with_no_place_or_heading_it_gives_local_coordinates_and_says_what_is_unknown():
    drive = walk(duration_s=8)
    solution = solve(dataclasses.replace(drive, vehicle=drive.vehicle.model_copy(update={"start": None})))
    assert np.isnan(solution["lat_deg"]).all()
    assert solution["local_n_m"][-1] == pytest.approx(3.2, abs=0.4)
    assert solution["sigma_yaw_deg"][-1] > 90


@pytest.mark.parametrize("topic", ["imu", "odometer"])
def test_a_silent_sensor_widens_the_bound_enough(topic, caplog):
    drive = without(walk(), topic, 12, 16)
    error = errors(solve(drive), drive.reference)
    assert caplog.text.count("the position stands still") == 1
    assert error["horizontal_m"][-1] > 0.2
    assert summarise(error)["within_protection"] == 1
    assert abs(error["roll_deg"][-1]) < 0.5


def test_when_both_fall_silent_the_bound_covers_the_whole_silence():
    drive = without(without(walk(), "imu", 8, 30), "odometer", 8, 30.5)
    error = errors(solve(drive), drive.reference)
    assert error["horizontal_m"][-1] > 15
    assert error["horizontal_m"][-1] < error["protection_m"][-1]


def test_a_first_fix_with_no_height_gives_reports_with_none():
    drive = walk(duration_s=3, route="town", gnss={}, heading_known=False)
    del drive.tables["gps"]["height_m"]
    solution = solve(drive)
    assert np.isfinite(solution["lat_deg"][-1])
    assert np.isnan(solution["height_m"]).all()


def test_a_scale_that_no_wheel_has_is_refused():
    with pytest.raises(InputError, match="wheel_scale"):
        create(None, wheel_scale=1e-300)


def standing(yaw_rate_rad_s, duration_s):
    for time_s in np.arange(0, duration_s, 0.05):
        yield OdometerSample(time_s=time_s, speed_m_s=0)
        gyro = {"gyro_x_rad_s": 0, "gyro_y_rad_s": 0, "gyro_z_rad_s": yaw_rate_rad_s(time_s)}
        yield ImuSample(time_s=time_s, accel_x_m_s2=0, accel_y_m_s2=0, accel_z_m_s2=-9.8, **gyro)


def test_a_pivot_on_the_standing_wheel_is_a_turn_and_not_a_bias():
    solution = fed(create(walk(duration_s=1).vehicle), standing(lambda t: 0.01 + 0.5 * (4 < t < 7.01), 12))
    assert solution["yaw_deg"][-1] == pytest.approx(30 + np.degrees(1.5), abs=0.3)


def test_a_bias_that_was_learned_wrongly_is_learned_again():
    estimator = create(walk(duration_s=1).vehicle)
    fed(estimator, standing(lambda t: 0.03 * (t < 2), 15))
    assert abs(estimator.status().learned["gyro_bias_z_rad_s"]) < 1e-3


def test_a_restart_goes_on_from_its_snapshot():
    drive = walk({"gyro_bias_deg_h": 3600})
    messages = list(drive.messages())
    first, second = create(drive.vehicle), create(drive.vehicle)
    fed(first, messages[:1000])
    second.restore(saved(first), same_run=True)
    assert worst_m(fed(second, messages[1000:]), drive) < 0.2
