"""Each sensor's rows, against closed forms and integrators that share nothing with the simulator."""

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from mrs.nav.math import earth
from mrs.nav.math.rotation import wrap_deg
from mrs.sim.drive import simulate
from mrs.sim.routes import MapMotion
from mrs.sim.scenarios import SCENARIOS, scenario
from mrs.sim.sensors import interval_means
from mrs.sim.settings import Scenario
from mrs.sim.trajectory import Trajectory
from tests.sim.truth import attitudes, errors_ned_m, points, vectors

OMEGA = 7.292115e-5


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


def imu_of(route="still", duration_s=10, **imu):
    place = {"lat_deg": 45, "height_m": 0, "heading_deg": 0}
    table = simulate(Scenario(route=route, duration_s=duration_s, imu={"perfect": True} | imu, **place))
    return vectors(table.tables["imu"], "gyro_{}_rad_s"), vectors(table.tables["imu"], "accel_{}_m_s2")


def test_at_rest_it_feels_gravity_and_the_earths_turn():
    gyro, accel = imu_of()
    assert np.abs(gyro - OMEGA * np.sqrt(0.5) * np.array([1, 0, -1])).max() < 1e-12
    assert np.abs(accel - [0, 0, -9.8061978]).max() < 1e-6  # WGS 84's published value at 45°


def test_going_east_on_the_equator_it_weighs_less_by_eotvos():
    time_s = np.arange(-2, 12, 0.05)
    east_m = 6378137 * np.tan(100 * time_s / 6378137)  # 100 m/s on the ground, under a gnomonic map
    motion = MapMotion(np.outer(east_m, [0, 1, 0]), np.tile([0, 0, np.pi / 2], (len(time_s), 1)))
    trajectory = Trajectory(Scenario(lat_deg=0, height_m=0), time_s, motion, (0, 0, 0))
    means = interval_means(trajectory, np.array([10.0]), 10.0)[0]
    assert means[:3] == pytest.approx([0, -(OMEGA + 100 / 6378137), 0], abs=1e-10)
    assert means[3:] == pytest.approx([0, 0, -9.7803253359 + 2 * OMEGA * 100 + 100**2 / 6378137], abs=1e-6)


def test_a_row_is_the_mean_over_its_interval():
    for fine, coarse in zip(imu_of("boat", rate_hz=400), imu_of("boat", rate_hz=10), strict=True):
        assert np.abs(fine.reshape(-1, 40, 3).mean(axis=1) - coarse).max() < 1e-6


def running_product(turns):
    """turns[0] * turns[1] * … * turns[k] for every k, in log n passes."""
    step = 1
    while step < len(turns):
        turns = Rotation.concatenate([turns[:step], turns[:-step] * turns[step:]])
        step *= 2
    return turns


@pytest.mark.parametrize(
    "changes",
    [
        {"route": "climb", "rest_s": 0, "lat_deg": 85, "lon_deg": 179.99},
        {"route": "handheld", "rest_s": 1, "lat_deg": -33},
        {"route": "boat"},
    ],
    ids=lambda changes: changes["route"],
)
def test_newtons_law_against_the_stars_gives_the_reference_back(changes):
    rate_hz, duration_s = 500, 40
    imu = {"perfect": True, "rate_hz": rate_hz}
    drive = simulate(Scenario(duration_s=duration_s, imu=imu, reference_hz=rate_hz, **changes))
    truth, spin = drive.reference, np.array([0, 0, OMEGA])
    lat, lon, height = points(truth)
    stars_from_ecef = Rotation.from_rotvec(np.outer(truth["time_s"], spin))
    level = np.column_stack([0 * lat, -lat - 90, lon])
    stars_from_ned = stars_from_ecef * Rotation.from_euler("xyz", level, degrees=True)
    position = stars_from_ecef.apply(np.column_stack(pymap3d.geodetic2ecef(lat, lon, height)))
    gravity = stars_from_ned.apply([0, 0, 1]) * earth.gravity_m_s2(np.radians(lat), height)[:, None]
    attraction = gravity + np.cross(spin, np.cross(spin, position))
    stars_from_body = stars_from_ned * attitudes(truth)

    turns = vectors(drive.tables["imu"], "gyro_{}_rad_s") / rate_hz
    attitude = stars_from_body[0] * running_product(Rotation.from_rotvec(turns))
    force = (attitude * Rotation.from_rotvec(-turns / 2)).apply(vectors(drive.tables["imu"], "accel_{}_m_s2"))
    kicks = (force + (attraction[1:] + attraction[:-1]) / 2) / rate_hz
    start_m_s = stars_from_ned[0].apply(vectors(truth, "vel_{}_m_s", "ned")[0]) + np.cross(spin, position[0])
    end_m = position[0] + (start_m_s + np.cumsum(kicks, axis=0) - kicks / 2).sum(axis=0) / rate_hz

    assert (attitude[-1].inv() * stars_from_body[-1]).magnitude() < 1e-6
    assert np.linalg.norm(end_m - position[-1]) < 0.003


def test_pyins_follows_ten_minutes_of_turning_and_climbing():
    pyins, pandas = pytest.importorskip("pyins"), pytest.importorskip("pandas")
    drive = simulate(Scenario(route="climb", duration_s=600, imu={"perfect": True}))
    time_s, *columns = drive.tables["imu"].values()
    steps = np.column_stack(columns)[np.r_[0, : len(time_s)]] / 100
    names = [f"{sensor}_{axis}" for sensor in ("gyro", "accel") for axis in "xyz"]
    imu = pandas.DataFrame(steps, index=np.r_[0, time_s], columns=names)
    fields = ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"]
    start = pandas.Series([column[0] for column in drive.reference.values()][1:], index=fields, name=0.0)
    increments = pyins.strapdown.compute_increments_from_imu(imu, "increment")
    end = pyins.strapdown.Integrator(start).integrate(increments).iloc[-1]
    north_m, east_m, down_m = earth.offset_ned_m(points(drive.reference, -1), (end.lat, end.lon, end.alt))
    assert np.hypot(north_m, east_m) < 0.02
    assert abs(down_m) < 0.5  # pyins has a simpler law for gravity against height


def test_an_imu_off_the_control_point_feels_the_lever_arm():
    arm_m = np.array([1.0, -0.5, 0.3])
    (gyro, middle), (_, aside) = imu_of("boat"), imu_of("boat", offset_m=tuple(arm_m))
    expected = np.cross(np.gradient(gyro, 0.01, axis=0), arm_m) + np.cross(gyro, np.cross(gyro, arm_m))
    assert np.abs(expected).max() > 0.2
    assert np.abs(aside - middle - expected)[1:-1].max() < 2e-4


def test_named_errors_are_exact():
    true_gyro, true_accel = imu_of("boat")
    gyro, accel = imu_of("boat", gyro_bias_deg_h=(3600, 0, 0), accel_scale_ppm=(0, 0, 1e4))
    assert np.allclose(gyro, true_gyro + np.radians([1, 0, 0]), atol=1e-12)
    assert np.allclose(accel, true_accel * [1, 1, 1.01], atol=1e-12)
    assert np.allclose(imu_of("boat", time_offset_s=0.1)[0][10:], true_gyro[:-10], atol=1e-12)


@pytest.mark.parametrize("key", ["rotation_deg", "mounting_error_deg"])
def test_an_imu_that_faces_right_has_its_y_axis_backwards(key):
    x, y, z = imu_of("boat")[1].T
    assert np.allclose(imu_of("boat", **{key: (0, 0, 90)})[1], np.column_stack([y, -x, z]), atol=1e-9)


def test_noise_has_its_density_and_vibration_goes_nowhere():
    gyro, accel = imu_of(duration_s=200, gyro_noise_deg_sqrt_h=0.6, accel_vibration_m_s2=1.0)
    assert np.degrees(gyro).reshape(-1, 100, 3).mean(axis=1).std(axis=0) == pytest.approx(
        [0.01] * 3, rel=0.15
    )
    assert accel.std(axis=0) == pytest.approx([0.3] * 3, rel=0.05)  # idling
    assert np.abs(np.cumsum(accel[:, 0]) / 100).max() < 0.02
