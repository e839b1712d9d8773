import numpy as np
import pytest

from mrs.nav.math import earth
from mrs.nav.math.rotation import wrap_deg
from mrs.sim.drive import simulate
from mrs.sim.scenarios import SCENARIOS, scenario
from mrs.sim.settings import Scenario
from tests.sim.truth import attitudes, errors_ned_m, vectors


def run(**keys):
    return simulate(Scenario(**{"imu": False, "duration_s": 120} | keys))


def test_fixes_have_their_stated_errors_and_their_outage():
    gnss = {"rate_hz": 10, "noise_m": 0.3, "wander_m": 0.4, "wander_s": 1, "outages_s": [[20, 30]]}
    drive = run(duration_s=600, gnss=gnss)
    fixes = drive.tables["gps"]
    error_m = errors_ned_m(fixes, drive.reference)
    assert vectors(fixes, "sigma_{}_m", "ned")[0] == pytest.approx([0.5, 0.5, 1.0])
    assert error_m.std(axis=0) == pytest.approx([0.5, 0.5, 1.0], rel=0.1)
    assert np.mean(error_m[10:, 0] * error_m[:-10, 0]) == pytest.approx(0.16 / np.e, abs=0.025)
    assert fixes["time_s"][199:201] == pytest.approx([19.9, 30.0])


def test_the_antenna_is_where_it_was_put_and_two_give_heading():
    gnss = {"rate_hz": 10, "noise_m": 0, "offset_m": [1, 0, -2], "offset_error_m": [0, 0.1, 0]}
    drive = run(gnss=gnss | {"two_antennas": True, "heading_offset_deg": 90})
    fixes, truth = drive.tables["gps"], drive.reference
    assert (
        np.abs(attitudes(truth).apply(errors_ned_m(fixes, truth), inverse=True) - [1, 0.1, -2]).max() < 1e-5
    )
    assert np.sqrt(np.mean(wrap_deg(fixes["heading_deg"] - truth["yaw_deg"] - 90) ** 2)) < 0.45
    assert drive.vehicle.gnss.offset_m == (1, 0, -2)


def test_multipath_and_jumps_leave_the_sigmas_alone():
    jump = {"window_s": [0, 1], "offset_ned_m": [500, 0, 0]}
    drive = run(duration_s=2000, gnss={"rate_hz": 1, "multipath_m": 15, "jumps": [jump]})
    off_m = np.hypot(*errors_ned_m(drive.tables["gps"], drive.reference).T[:2])
    assert off_m[0] > 450
    assert np.mean(off_m > 0.5) == pytest.approx(0.15, abs=0.06)
    assert np.sqrt(np.mean(off_m[1:][off_m[1:] > 0.5] ** 2)) == pytest.approx(15, rel=0.25)
    assert set(drive.tables["gps"]["sigma_n_m"]) == {0.02}


def test_an_odometer_may_be_unsigned_read_high_and_stick():
    odometer = {"scale": 1.02, "signed": False, "noise_m_s": 0, "slips_s": [[50, 52]], "slip_scale": 0}
    drive = run(reverse=True, suspension=False, odometer=odometer)
    expected = 1.02 * np.linalg.norm(vectors(drive.reference, "vel_{}_m_s", "ned"), axis=1)
    expected[500:520] = 0
    assert drive.tables["odometer"]["speed_m_s"] == pytest.approx(expected, abs=2e-3)


def test_steering_to_the_left_is_positive_and_explains_the_turn():
    drive = run(steering={"bias_deg": 0, "noise_deg": 0}, odometer={"scale": 1}, hills_m=0, suspension=False)
    wheel_rad = np.radians(drive.tables["steering"]["steering_wheel_deg"]) / 16
    left_rad = np.cumsum(drive.tables["odometer"]["speed_m_s"] * np.tan(wheel_rad) / 2.7) / 10
    assert np.abs(wrap_deg(30 - np.degrees(left_rad) - drive.reference["yaw_deg"])).max() < 2


def test_the_compass_points_east_of_north_in_trondheim():
    drive = simulate(scenario("boat", duration_s=20, mag={"hard_iron_ut": 0, "scale_ppm": 0}))
    north, east, down = (
        attitudes(drive.reference).apply(vectors(drive.tables["mag"], "mag_{}_ut")).mean(axis=0)
    )
    assert 4 < np.degrees(np.arctan2(east, north)) < 6
    assert 49 < down < 52


def test_an_aligned_ins_drifts_only_once_it_has_turned():
    ins = {"rate_hz": 1, "start_error_m": 0, "gyro_noise_deg_sqrt_h": 0, "accel_noise_m_s_sqrt_h": 0}
    ins |= {"gyro_bias_deg_h": [0, 0.01, 0], "accel_bias_mg": [0.03, 0.03, 0]}
    off_m = {}
    for route in ("still", "town"):
        drive = run(route=route, duration_s=600, heading_deg=0, ins=ins)
        off_m[route] = np.hypot(*errors_ned_m(drive.tables["ins"], drive.reference)[-1, :2])
    assert off_m["still"] < 0.5
    assert 5 < off_m["town"] < 200


def test_an_ins_with_a_north_gyro_bias_follows_schulers_law():
    ins = {"rate_hz": 1, "start_error_m": 0, "gyro_noise_deg_sqrt_h": 0, "accel_noise_m_s_sqrt_h": 0}
    ins |= {"gyro_bias_deg_h": [0.01, 0, 0], "accel_bias_mg": 0}
    drive = run(route="still", duration_s=3000, heading_deg=0, lat_deg=0, reference_hz=1, ins=ins)
    time_s, schuler = drive.reference["time_s"], np.sqrt(9.78 / earth.RADIUS_M)
    east_m = earth.RADIUS_M * np.radians(0.01) / 3600 * (time_s - np.sin(schuler * time_s) / schuler)
    assert errors_ned_m(drive.tables["ins"], drive.reference)[:, 1] == pytest.approx(
        east_m, rel=0.01, abs=0.2
    )


def test_a_seed_repeats_and_one_sensor_does_not_disturb_another():
    first, again = (
        run(duration_s=5, imu={}, **more).tables for more in ({}, {"odometer": {}, "gnss": False})
    )
    assert np.array_equal(first["imu"]["gyro_x_rad_s"], again["imu"]["gyro_x_rad_s"])
    assert not np.allclose(first["gps"]["height_m"], run(duration_s=5, seed=1).tables["gps"]["height_m"])


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_named_scenario_gives_valid_messages(name):
    drive = simulate(scenario(name, duration_s=2, start_time_s=1.8e9))
    times_s = [message.time_s for message in drive.messages()]
    assert len(times_s) > 10
    assert (times_s[0], times_s[-1]) >= (1.8e9, 1.8e9 + 2)
    assert (drive.vehicle.start is None) == ("gps" in drive.tables)
