import dataclasses
import functools
import math

import numpy as np
import pymap3d
import pytest

from harness.drives import with_odometer
from harness.support import shared
from mrs.analysis.compare import during, errors, summarise
from mrs.analysis.solve import solve
from mrs.config.vehicle import Vehicle
from mrs.errors import InputError
from mrs.logs.drive import read_drive
from mrs.nav.settings import estimator_settings
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario
from mrs.table import take_rows
from mrs_messages import GnssFix, ImuSample, OdometerSample, SteeringSample
from tests.nav.feeding import saved

NAMES = ("planar", "rules", "fuzzy")


def settings(estimator="planar", **keys):
    return estimator_settings({"estimator": estimator, "rate_hz": 5} | keys, "test")


def street(imu=None, gnss=None, **changes):
    imu = {"rate_hz": 25} if imu is None else imu
    return simulate(scenario("planar", imu=imu, gnss=gnss or {}, **changes))


usual = functools.cache(street)


def scored(drive, start_s=30.0, end_s=math.inf, **keys):
    solution = solve(drive, settings(**keys))
    return summarise(during(errors(solution.table, drive.reference), start_s, end_s)), solution


@pytest.mark.parametrize("sensors", ["steering_odometer", "gyro_odometer", "gyro_accel"])
def test_a_quarter_circle_ends_where_geometry_says(sensors):
    start = {"lat_deg": 0.0, "lon_deg": 179.9999, "yaw_deg": 0.0}
    estimator = settings(sensors=sensors, rate_hz=None).create(Vehicle(start=start))
    radius_m, accel_m_s2, end_s = 50.0, 0.5, math.sqrt(2 * 25 * math.pi / 0.5)
    for before_s, time_s in zip(*[np.linspace(0, end_s, 1001)[i:] for i in (0, 1)], strict=False):
        speed_m_s = accel_m_s2 * (before_s + time_s) / 2
        wheel_deg = -16 * math.degrees(math.atan(2.7 / radius_m))  # to the right
        estimator.feed(SteeringSample(time_s=time_s, steering_wheel_deg=wheel_deg))
        reports = estimator.feed(OdometerSample(time_s=time_s, speed_m_s=speed_m_s))
        imu = ImuSample(
            time_s=time_s, gyro_x_rad_s=0, gyro_y_rad_s=0, gyro_z_rad_s=speed_m_s / radius_m,
            accel_x_m_s2=accel_m_s2, accel_y_m_s2=speed_m_s**2 / radius_m, accel_z_m_s2=-9.78,
        )  # fmt: skip
        reports = estimator.feed(imu) or reports
    [end] = reports
    assert pymap3d.geodetic2ned(end.lat_deg, end.lon_deg, 0, 0, 179.9999, 0)[:2] == pytest.approx(
        (50, 50), abs=0.3
    )
    assert (end.yaw_deg, end.mode, end.roll_deg) == (pytest.approx(90, abs=0.3), "coasting", None)
    assert end.lon_deg < 0


@pytest.mark.parametrize("name", NAMES)
def test_in_multipath_each_is_far_better_than_its_receiver_and_honest(name):
    drive = usual()
    figures, solution = scored(drive, estimator=name)
    assert (
        figures["horizontal_rms_m"]
        < summarise(errors(drive.tables["gps"], drive.reference))["horizontal_rms_m"] / 2
    )
    assert figures["within_95"] > 0.8
    assert figures["within_protection"] == 1
    assert set(during(solution.table, 144, 169)["mode"]) == {"coasting"}
    assert solution.table["mode"][0] == "aligning"


def test_it_learns_gyro_bias_odometer_scale_and_steering_ratio():
    drive = street(imu={"rate_hz": 25, "gyro_bias_deg_h": [0, 0, 1800]}, rest_s=0)
    learned = scored(drive)[1].statuses[-1].learned
    assert learned["gyro_bias_z_rad_s"] == pytest.approx(math.radians(0.5), abs=5e-4)
    assert learned["odometer_scale"] == pytest.approx(0.02, abs=0.004)
    learned = scored(drive, sensors="steering_odometer", steering_ratio=13.0)[1].statuses[-1].learned
    assert learned["steering_ratio"] == pytest.approx(16, abs=0.5)
    assert "gyro_bias_z_rad_s" not in learned


@pytest.mark.parametrize(
    "changes",
    [
        {"gnss": {"velocity": False}},
        {"imu": False},
        {"odometer": {"slips_s": [[60, 80]], "slip_scale": 0}, "gnss": {"multipath_m": 0}},
        {"route": "town", "reverse": True, "odometer": {"signed": False}},
        {"gnss": {"offset_m": [1.5, -0.5, -1.0], "two_antennas": True}},
    ],
    ids=["no velocity", "no IMU", "stuck odometer", "starts in reverse", "two antennas"],
)
def test_it_copes(changes):
    figures, _ = scored(street(**changes), 50)
    assert figures["horizontal_rms_m"] < 3
    assert figures["within_protection"] > 0.98
    assert figures["yaw_rms_deg"] < 2


@pytest.mark.parametrize("name", NAMES)
def test_it_comes_back_from_fixes_that_captured_it_after_an_outage(name):
    jump = {"window_s": [90, 110], "offset_ned_m": [700, 0, 0]}
    drive = street(gnss={"outages_s": [[50, 90]], "multipath_m": 0, "jumps": [jump]})
    figures, solution = scored(drive, 150, estimator=name)
    assert figures["horizontal_max_m"] < 6
    assert solution.table["reset_count"][-1] >= 1


def test_it_goes_on_when_every_sensor_but_the_receiver_stops_for_a_while():
    drive = street(gnss={"outages_s": [], "multipath_m": 0})
    tables = {k: take_rows(t, (k == "gps") | (abs(t["time_s"] - 80) > 20)) for k, t in drive.tables.items()}
    figures, solution = scored(dataclasses.replace(drive, tables=tables))
    assert figures["horizontal_max_m"] < 10
    assert figures["within_protection"] == 1
    assert len(during(solution.table, 65, 95)["time_s"]) >= 30


def test_late_fixes_are_used_at_their_own_time():
    drive = usual()

    def last(late_s):
        estimator = settings().create(drive.vehicle)
        ordered = sorted(drive.messages(), key=lambda m: m.time_s + late_s * isinstance(m, GnssFix))
        return [r for m in ordered if m.time_s < 100 for r in estimator.feed(m)], estimator.status()

    ([*_, prompt], _), ([*_, late], _), (_, status) = last(0), last(0.6), last(10)
    assert (
        math.hypot(*pymap3d.geodetic2ned(late.lat_deg, late.lon_deg, 0, prompt.lat_deg, prompt.lon_deg, 0))
        < 0.5
    )
    assert status.dropped["too_late"] > 80


@pytest.mark.parametrize("name", NAMES)
def test_a_snapshot_goes_on_exactly_and_a_new_run_keeps_only_calibration(name):
    drive = usual()
    messages = [m for m in drive.messages() if m.time_s < 80]
    first, second, later = (settings(name, rate_hz=None).create(drive.vehicle) for _ in range(3))
    for message in messages[:-500]:
        first.feed(message)
    snapshot = saved(first)
    second.restore(snapshot, same_run=True)
    assert all(first.feed(message) == second.feed(message) for message in messages[-500:])
    later.restore(snapshot, same_run=False)
    assert [r.mode for m in messages[:200] for r in later.feed(m)][-1] == "aligning"
    assert later.status().learned["odometer_scale"] == pytest.approx(0.02, abs=0.01)


def test_what_was_never_learned_is_no_less_certain_after_many_starts():
    def started(snapshot):
        estimator = settings().create(Vehicle())
        estimator.restore(snapshot, same_run=False)
        return saved(estimator)

    cold = saved(settings().create(Vehicle()))
    assert np.allclose(started(started(cold))["estimator"]["covariance"], cold["estimator"]["covariance"])


def test_a_sensor_set_that_lacks_its_sensor_says_so(caplog):
    solve(street(odometer=False, duration_s=20), settings(sensors="gyro_odometer"))
    assert "sensors = gyro_odometer, but it has gyro to reckon with" in caplog.text


def test_a_boat_is_refused():
    with pytest.raises(InputError, match="a boat needs ekf"):
        settings().create(Vehicle(vehicle={"kind": "boat"}))


@pytest.mark.parametrize("sensors", ["auto", "steering_odometer"])
def test_real_highway_ends_within_one_per_cent_after_30_s(sensors):
    drive = read_drive(shared("data/comma-highway-can"))
    figures, _ = scored(drive, 59, sensors=sensors, withhold_gnss_s=[(30, 99)])
    assert figures["horizontal_max_m"] < 4.8


def test_real_hilly_streets_stay_within_1_5_m_in_30_s_outages():
    drive = read_drive(shared("data/boulder-car-rtk"))
    fixes = drive.tables["gps"]
    drive = dataclasses.replace(with_odometer(drive, fixes), reference=fixes)
    figures, _ = scored(drive, 100, withhold_gnss_s=[(start, start + 30) for start in range(100, 500, 90)])
    assert 0.3 < figures["horizontal_max_m"] < 1.5
