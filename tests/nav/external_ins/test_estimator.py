import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from mrs.analysis.compare import errors
from mrs.config.vehicle import Vehicle
from mrs.nav.external_ins.indicated import Indicated
from mrs.nav.external_ins.model import dynamics
from mrs.nav.external_ins.settings import MapsFilterSettings
from mrs.sim.drive import simulate
from mrs.sim.emulators.device import EmulatedIns
from mrs.sim.scenarios import scenario
from mrs_messages import GnssFix, InsSolution, InsUpdate, PositionReport
from tests.nav.feeding import saved

ANGLES = ("yaw_deg", "pitch_deg", "roll_deg")


@cache
def town(duration_s=80, gyro_bias_deg_h=0.01, **gnss):
    ins = {"gyro_bias_deg_h": gyro_bias_deg_h}
    return simulate(
        scenario("maps", duration_s=duration_s, reference_hz=12.5, ins=ins, gnss={"outages_s": []} | gnss)
    )


def run(drive, messages=None, delay_s=0.0, **keys):
    estimator, ins, reports = MapsFilterSettings(**keys).create(drive.vehicle), EmulatedIns(), []
    on_the_way = []
    for message in drive.messages() if messages is None else messages:
        for output in estimator.feed(ins.solution(message) if isinstance(message, InsSolution) else message):
            if isinstance(output, PositionReport):
                reports.append(output)
            else:
                on_the_way.append(output)
        while on_the_way and on_the_way[0].time_s + delay_s <= message.time_s:
            ins.take(on_the_way.pop(0))
    names = ("time_s", "lat_deg", "lon_deg", "height_m", "vel_n_m_s", "protection_m", *ANGLES)
    table = {name: np.array([getattr(r, name) for r in reports], dtype=float) for name in names}
    return errors(table, drive.reference), reports, estimator.status()


def moved(drive, north_m, from_s, to_s):
    for message in drive.messages():
        off = isinstance(message, GnssFix) and from_s <= message.time_s < to_s
        yield message.model_copy(update={"lat_deg": message.lat_deg + north_m / 111e3}) if off else message


def test_a_tilt_swings_with_schulers_period():
    still = Indicated(0.0, (0.0, 0.0, 0.0), np.zeros(3), np.zeros(3), (1.0, 0.0, 0.0, 0.0), np.zeros(3))
    level = np.ix_([0, 3, 7], [0, 3, 7])
    north_m = [expm(dynamics(still, 9)[level] * minutes * 60)[0, 2] * 1e-4 for minutes in (42.15, 84.3)]
    assert np.abs(north_m) == pytest.approx([2 * 6335439 * 1e-4, 0], abs=1)  # R φ (1 − cos ωt)


def test_the_report_is_the_same_whether_updates_reach_the_navigator_in_time_or_not():
    drive = town(300)
    (obeyed, _, status), (ignored, _, deaf) = run(drive, delay_s=0.8), run(drive, delay_s=25)
    assert status.learned["ins_position_steps"] > 0 < status.learned["ins_velocity_steps"]
    assert deaf.learned["ins_position_steps"] == deaf.learned["ins_velocity_steps"] == 0
    assert np.hypot(status.learned["ins_error_n_m"], status.learned["ins_error_e_m"]) < 2.5
    assert obeyed["horizontal_m"].mean() < 0.06
    assert obeyed["north_m"] == pytest.approx(ignored["north_m"], abs=0.01)
    assert status.aids["gnss_position"].rejected == 0


def test_learning_the_accelerometer_biases_holds_a_metre_through_two_minutes():
    error, reports, _ = run(town(420), learn_accel_bias=True, withhold_gnss_s=[(300, 500)])
    assert reports[-1].mode == "coasting"
    assert error["horizontal_m"][-1] < 1.0
    assert (error["horizontal_m"] < error["protection_m"])[5:].all()


def test_the_navigator_and_the_antenna_may_be_mounted_anywhere_and_fixes_may_be_late():
    drive = town(offset_m=(1.0, 0.5, -1.5))
    ins = dict(drive.tables["ins"])
    mounting = Rotation.from_euler("ZYX", [90, 20, 180], degrees=True)
    own = Rotation.from_euler("ZYX", np.column_stack([ins[a] for a in ANGLES]), degrees=True) * mounting
    ins |= zip(ANGLES, own.as_euler("ZYX", degrees=True).T, strict=True)
    ins = {name: column for name, column in ins.items() if not name.startswith("rate")}
    # The INS's place is the simulator's control point, so a report about the antenna differs by the arm.
    mounts = {"imu": {"rotation_deg": (180, 20, 90), "offset_m": (-1.0, -0.5, 1.5)}}
    drive = replace(drive, tables=drive.tables | {"ins": ins}, vehicle=Vehicle(**mounts))
    late = sorted(drive.messages(), key=lambda m: m.time_s + 0.7 * isinstance(m, GnssFix))
    _, reports, _ = run(drive, late)
    names = ("time_s", "lat_deg", "lon_deg", "height_m", *ANGLES)
    table = {name: np.array([getattr(r, name) for r in reports[30:]]) for name in names}
    error = errors(table, drive.reference, offset_m=(-1.0, -0.5, 1.5))
    assert error["horizontal_m"].mean() < 0.06
    assert max(np.abs(error[name]).max() for name in ANGLES) < 0.2


def test_one_wild_fix_is_rejected():
    error, reports, status = run(town(), moved(town(), 30, 40, 41))
    assert (status.aids["gnss_position"].rejected, reports[-1].reset_count) == (1, 0)
    assert error["horizontal_m"][20:].max() < 0.2


@pytest.mark.parametrize("rate_rad_s", [math.nan, math.inf, 1e6])
def test_an_impossible_rate_is_found_from_the_attitudes_instead(rate_rad_s):
    estimator = MapsFilterSettings().create(town().vehicle)
    for message in town().stream("ins"):
        [report, *_] = estimator.feed(message.model_copy(update={"rate_x_rad_s": rate_rad_s}))
        assert (report.lat_deg, report.rate_x_rad_s) == pytest.approx((message.lat_deg, 0), abs=0.1)
        if message.time_s > 1:
            break


def test_it_returns_to_good_fixes_after_being_captured_by_bad_ones():
    error, reports, _ = run(town(), moved(town(), 700, 30, 50))
    assert reports[-1].reset_count == 2
    assert reports[-1].reset_n_m == pytest.approx(-700, rel=0.01)
    assert error["horizontal_m"][error["time_s"] > 60].max() < 0.2


def test_fixes_are_reported_while_the_navigator_is_away_and_it_is_used_again_afterwards():
    messages = (m for m in town().messages() if isinstance(m, GnssFix) or not 30 < m.time_s < 50)
    error, reports, _ = run(town(), messages)
    assert {r.mode for r in reports if 33 < r.time_s < 50} == {"gnss_only"}
    assert reports[-1].mode == "aided"
    assert error["horizontal_m"][error["time_s"] > 52].max() < 0.2


def test_inertial_only_from_a_fixed_start_uses_no_fix():
    start = {name: town().reference[name][0] for name in ("lat_deg", "lon_deg", "height_m")}
    drive = replace(town(), vehicle=Vehicle(start=start))
    error, reports, status = run(drive, drive.stream("ins"), inertial_only=True)
    assert {r.mode for r in reports} == {"coasting"}
    assert error["horizontal_m"][0] < 0.01 < error["horizontal_m"][-1] < 5
    assert status.aids["zero_velocity"].fused > 0


def test_a_restart_goes_on_from_a_snapshot():
    messages = list(town().messages())
    first, second = (MapsFilterSettings().create(town().vehicle) for _ in range(2))
    for message in messages[:500]:
        first.feed(message)
    second.restore(saved(first), same_run=True)
    for message in messages[500:600]:
        outputs = [
            [o for o in each.feed(message) if not isinstance(o, InsUpdate)] for each in (first, second)
        ]
    assert outputs[1][0].mode == "aided"
    assert outputs[1][0].lat_deg == pytest.approx(outputs[0][0].lat_deg, abs=1e-8)
