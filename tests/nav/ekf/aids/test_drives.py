"""What the aids learn and withstand on whole drives."""

import numpy as np
import pytest

from harness.drives import changed
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario
from tests.nav.ekf.drives import SINGLE_POINT, Run, simulated


def test_it_learns_how_its_sensors_are_mounted():
    imu = {"mounting_error_deg": (0, 3, -4), "gyro_scale_ppm": (0, 0, 10_000)}
    run = Run(simulated(300, imu, gnss={"offset_error_m": (0.4, -0.3, 0)}, odometer={"scale": 1.04}))
    expected = {
        "mount_pitch_deg": (3, 0.3),
        "mount_yaw_deg": (-4, 0.3),
        "gyro_scale_z": (0.01, 0.002),
        "lever_x_m": (0.4, 0.08),
        "lever_y_m": (-0.3, 0.08),
        "odometer_scale": (0.04, 0.002),
    }
    for name, (value, tolerance) in expected.items():
        assert run.status.learned[name] == pytest.approx(value, abs=tolerance), name
    assert run.worst("yaw_deg", 200) < 0.5


@pytest.mark.parametrize("offset_s", [-0.08, 0.0, 0.08])
def test_it_learns_how_late_the_imus_stamps_are(offset_s):
    run = Run(simulated(300, {"time_offset_s": offset_s}))
    assert run.status.learned["time_offset_s"] == pytest.approx(offset_s, abs=0.025)
    assert run.worst("horizontal_m", 100) < 0.1


def test_what_was_learned_helps_at_the_next_start():
    keys = {"imu": {"mounting_error_deg": (0, 3, -4)}, "odometer": {"scale": 1.04}}
    state = Run(simulated(200, **keys)).snapshot
    learned = Run(simulated(14, **keys), state=state).snapshot["estimator"]["learned"]
    assert learned["mount_yaw_deg"] == pytest.approx(-4, abs=0.5)
    assert learned["odometer_scale"] == pytest.approx(0.04, abs=0.005)


@pytest.mark.parametrize(
    "fault", [{"signed": False}, {"slips_s": [(110, 114)]}, {"slips_s": [(110, 150)], "slip_scale": 0}]
)
def test_an_odometer_may_lack_a_sign_or_slip_or_stick(fault):
    run = Run(simulated(150, reverse=True, gnss={"outages_s": [(100, 131)]}, odometer=fault))
    assert run.worst("horizontal_m") < 3
    assert (run.status.aids["odometer"].rejected > 20) == ("slips_s" in fault)


def test_a_smooth_cruise_is_not_taken_for_a_stop():
    smooth = {"accel_vibration_m_s2": 0, "gyro_vibration_deg_s": 0}
    gnss = SINGLE_POINT | {"velocity": False, "outages_s": [(60, 150)]}
    run = Run(simulated(150, smooth, route="highway", rest_s=0, hills_m=0, gnss=gnss))
    assert "zero_velocity" not in run.status.aids


def test_a_slow_cruise_is_not_stopped_by_the_variance_of_an_outage():
    run = Run(simulated(160, route="highway", speed_m_s=1.5, gnss={"outages_s": [(100, 161)]}))
    assert run.status.aids["zero_velocity"].time_s < 100


def test_a_compass_that_begins_in_a_disturbance_recovers():
    run = Run(simulate(scenario("boat", seed=1, mag={"disturbances_s": [(0, 30)]})))
    assert run.worst("yaw_deg", 90, 150) < 8


def test_standing_with_the_engine_running_holds_position_and_heading():
    shaking = {"accel_vibration_m_s2": 0.5, "gyro_vibration_deg_s": 1.5}
    run = Run(simulated(200, shaking, route="still", gnss={"two_antennas": True, "outages_s": [(20, 201)]}))
    assert run.table["mode"][-1] == "coasting"
    assert run.worst("horizontal_m") < 0.2
    assert run.worst("yaw_deg", 20) < 0.5


def test_fixes_with_no_height_give_reports_with_none():
    drive = simulated()
    fixes = {
        name: column for name, column in drive.tables["gps"].items() if name not in ("height_m", "vel_d_m_s")
    }
    run = Run(changed(drive, gps=fixes))
    assert np.isnan(run.table["height_m"]).all()
    assert run.worst("horizontal_m") < 0.4


def test_fixes_that_claim_far_too_much_are_weighed_by_their_scatter():
    drive = simulated(200, gnss={"noise_m": 1.0})
    fixes = drive.tables["gps"]
    run = Run(
        changed(drive, gps=fixes | {f"sigma_{axis}_m": fixes[f"sigma_{axis}_m"] / 100 for axis in "ned"})
    )
    assert run.worst("horizontal_m", 100) < 2
    assert run.worst("yaw_deg", 100) < 2


def test_the_prefilter_takes_vibration_out_of_the_rates_and_its_delay_is_learned():
    drive = simulated(150, {"rate_hz": 200, "gyro_vibration_deg_s": 2})
    plain, filtered = Run(drive), Run(drive, prefilter_hz=5)
    assert (
        np.std(np.diff(filtered.table["rate_x_rad_s"][10:]))
        < np.std(np.diff(plain.table["rate_x_rad_s"][10:])) / 3
    )
    delay_s = filtered.status.learned["time_offset_s"] - plain.status.learned["time_offset_s"]
    assert delay_s == pytest.approx(1 / (2 * np.pi * 5), abs=0.01)


def test_each_sample_of_a_fast_compass_is_fused_at_its_own_time():
    drive = simulate(scenario("boat", seed=1, duration_s=100, mag={"rate_hz": 47, "disturbances_s": []}))
    aid = Run(drive).status.aids["magnetometer"]
    assert aid.fused > 0.98 * len(drive.tables["mag"]["time_s"])
    assert aid.time_s == pytest.approx(drive.tables["mag"]["time_s"][-1], abs=0.03)


def test_a_fast_odometer_loses_no_reading():
    """Its readings are whole ticks of a coarse wheel, and only their sum is right."""
    drive = simulated(150, gnss={"outages_s": [(100, 151)]}, odometer={"rate_hz": 50, "noise_m_s": 0})
    wheel = drive.tables["odometer"]
    ticks = np.floor(np.cumsum(wheel["speed_m_s"]) / 50 / 0.02)
    coarse = Run(changed(drive, odometer=wheel | {"speed_m_s": np.diff(ticks, prepend=0) * 0.02 * 50}))
    assert coarse.worst("horizontal_m", 100) < Run(drive).worst("horizontal_m", 100) + 0.3
