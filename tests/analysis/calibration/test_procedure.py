import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from harness.support import mrs, shared
from mrs.analysis.calibration.procedure import as_text, calibrate
from mrs.config.calibration import Calibration, read_calibration
from mrs.config.vehicle import Vehicle
from mrs.errors import InputError
from mrs.logs.drive import read_drive, write_drive
from mrs.table import take_rows
from mrs_messages.fields import ACCEL, GYRO
from tests.analysis.calibration.bench import FACES, FIELD_NED_UT, Bench, X, Y, Z

BIASES = {"accel_bias_m_s2": [0.3, -0.5, 0.2], "gyro_bias_rad_s": [0.02, -0.01, 0.05]}
ERRORS = BIASES | {
    "accel_matrix": [[1.02, 0.004, -0.01], [0.008, 0.985, 0.003], [-0.002, 0.012, 1.01]],
    "gyro_matrix": [[0.97, -0.006, 0.002], [0.01, 1.025, -0.004], [0.005, 0.007, 1.005]],
}
NOISE = {"gyro_noise": 1e-3, "accel_noise": 0.015}
LIMITS = {"accel_bias_m_s2": 3e-3, "gyro_bias_rad_s": 1e-4, "accel_matrix": 4e-4, "gyro_matrix": 4e-4}
SOFT_IRON = np.array([[1.1, 0.05, -0.03], [0.05, 0.92, 0.04], [-0.03, 0.04, 1.0]])
IRON = {"mag_bias_ut": [30.0, -55.0, 12.0], "mag_matrix": SOFT_IRON / np.cbrt(np.linalg.det(SOFT_IRON))}


def assert_found(calibration, errors, limits=LIMITS):
    for key, value in errors.items():
        assert_allclose(getattr(calibration, key), value, atol=limits[key], rtol=0, err_msg=key)


def test_a_real_recording_agrees_with_another_program(tmp_path):
    folder = shared("data/six-position-mems")
    expected = json.loads((folder / "expected.json").read_text())
    found = json.loads(mrs("calibrate", folder, "--json", "-o", tmp_path / "imu.toml").stdout)
    assert_allclose(found["accel_bias_m_s2"], expected["accel_bias_m_s2"], atol=0.002)
    assert_allclose(found["gyro_bias_rad_s"], expected["gyro_bias_rad_s"], atol=np.radians(0.004))
    for key, limit in {
        "accel_scale": 2e-4,
        "gyro_scale": 2e-4,
        "accel_matrix": 3e-3,
        "gyro_matrix": 3e-3,
    }.items():
        assert_allclose(found[key], expected[key], atol=limit, rtol=0)
    for name, (start_s, end_s) in expected["sections_s"].items():
        middle_s = (start_s + end_s) / 2
        assert [
            r["name"] for r in found["poses"] + found["turns"] if r["start_s"] < middle_s < r["end_s"]
        ] == [name]
    assert_allclose(read_calibration(tmp_path / "imu.toml").gyro_matrix, found["gyro_matrix"], rtol=0)


def test_a_drive_on_the_road_is_not_taken_for_a_bench():
    with pytest.raises(InputError):
        calibrate(read_drive(shared("data/boulder-car-rtk")))


@pytest.mark.parametrize(
    "turn",
    [
        lambda bench, axis: bench.turn(-360 * axis),
        lambda bench, axis: bench.turn(720 * axis, 40, steady=True),
        lambda bench, axis: bench.turn(170 * axis).rest(2).turn(190 * axis),
        lambda bench, axis: bench.turn(360 * np.roll(axis, 1)),
    ],
    ids=["by hand", "turntable", "new grip", "about a level axis"],
)
def test_six_faces_and_three_turns_give_all_errors(turn):
    outcome = calibrate(Bench().six_faces(turn=turn).drive(ERRORS, **NOISE))
    assert outcome.procedures == ["six-faces"]
    assert_found(outcome.calibration, ERRORS)
    assert max(abs(pose["accel_residual_m_s2"]) for pose in outcome.details["poses"]) < 0.005


def test_a_fine_gyro_is_calibrated_far_below_the_earths_rate():
    errors = ERRORS | {"gyro_bias_rad_s": [2e-6, -1e-6, 3e-6]}
    outcome = calibrate(Bench().six_faces().drive(errors, gyro_noise=1e-7, accel_noise=1e-5))
    assert_found(outcome.calibration, errors, dict.fromkeys(LIMITS, 5e-6) | {"gyro_bias_rad_s": 5e-8})


def test_a_sloping_bench_spares_the_biases_and_scales():
    found = calibrate(Bench(slope_deg=1.0).six_faces().drive(ERRORS, **NOISE)).calibration
    assert_found(found, BIASES)
    assert_allclose(np.diag(found.accel_matrix), np.diag(ERRORS["accel_matrix"]), atol=5e-4)


@pytest.mark.parametrize("missing", ["x_up", "y_up", "z_up", "x_turn", "z_turn"])
def test_what_is_missing_is_named(missing):
    with pytest.raises(InputError, match=missing) as error:
        calibrate(Bench().six_faces(without=missing).drive(ERRORS, **NOISE))
    assert not [
        name
        for name in (*FACES, "x_turn", "y_turn", "z_turn")
        if name != missing and name in str(error.value)
    ]


def test_a_missing_pose_writes_no_file(tmp_path):
    write_drive(tmp_path / "bench", Bench().six_faces(without="y_up").drive(ERRORS, **NOISE))
    said = mrs("calibrate", tmp_path / "bench", "-o", tmp_path / "imu.toml", expect=2).stderr
    assert "y_up" in said and len(said.splitlines()) == 1
    assert not (tmp_path / "imu.toml").exists()


@pytest.mark.parametrize("paused", [False, True])
def test_four_headings_give_biases_on_a_slope_with_north_unknown(paused):
    errors = {"accel_bias_m_s2": [0.008, -0.02, 0.005], "gyro_bias_rad_s": [-1.4e-5, 6e-6, 7e-6]}
    drive = Bench(slope_deg=0.5).headings().drive(errors, gyro_noise=2e-6, accel_noise=1e-3)
    if paused:
        drive.tables["imu"] = take_rows(imu := drive.tables["imu"], imu["time_s"] % 23 < 19.5)
    outcome = calibrate(drive)
    assert outcome.measured == ["accel_bias_m_s2", "gyro_bias_rad_s"]
    assert_found(outcome.calibration, errors, {"accel_bias_m_s2": 1e-4, "gyro_bias_rad_s": 5e-7})
    assert max(pose["gyro_residual_rad_s"] for pose in outcome.details["poses"]) < 1e-6


def test_four_headings_keep_and_use_earlier_scales():
    base = Calibration(accel_matrix=ERRORS["accel_matrix"], gyro_matrix=ERRORS["gyro_matrix"])
    assert_found(calibrate(Bench(slope_deg=1).headings().drive(ERRORS, **NOISE), base).calibration, ERRORS)


def test_a_missing_heading_is_named():
    with pytest.raises(InputError, match="a rest at 270° clockwise"):
        calibrate(Bench().headings(count=3).drive(BIASES, **NOISE))


def test_one_pose_is_told_what_to_record():
    with pytest.raises(InputError, match=r"one pose only \(z_down\)"):
        calibrate(Bench().rest(20).drive(BIASES, **NOISE))


def test_an_unknown_place_is_warned_of(caplog):
    outcome = calibrate(replace(Bench().six_faces().drive(ERRORS, **NOISE), vehicle=Vehicle()))
    assert "[start]" in caplog.text
    assert_found(outcome.calibration, BIASES)


def heated(drive, first_c, last_c):
    """The biases are BIASES at 25 °C."""
    imu = drive.tables["imu"]
    imu["temperature_c"] = np.linspace(first_c, last_c, len(imu["time_s"]))
    dt = imu["temperature_c"] - 25
    for index, (accel, gyro) in enumerate(zip(ACCEL, GYRO, strict=True)):
        imu[accel] += (index - 0.5) * (2e-3 * dt + 3e-5 * dt**2)
        imu[gyro] += (index - 1.5) * (2e-4 * dt - 2e-6 * dt**2)
    return drive


@pytest.mark.parametrize("order", [1, -1], ids=["faces first", "oven first"])
def test_a_temperature_curve_joins_biases_from_another_day(order):
    oven = heated(Bench().rest(600).drive(ERRORS, **NOISE), -10, 60)
    faces = heated(Bench().six_faces().drive(ERRORS, **NOISE), 40, 40)
    first, second = [faces, oven][::order]
    outcome = calibrate(second, calibrate(first).calibration)
    hot = heated(Bench(seed=5).six_faces().drive(ERRORS), 0, 55).tables["imu"]
    true, corrected = (
        Bench(seed=5).six_faces().drive({}).tables["imu"],
        outcome.calibration.correct_table(hot),
    )
    for name in ACCEL:
        assert_allclose(corrected[name], true[name], atol=0.008)
    for name in GYRO:
        assert abs(np.median(corrected[name] - true[name])) < 1e-4
    assert ("the slopes hold at 40.0 °C" in as_text(outcome)) == (order == 1)


def tumbled(bench):
    for axis in (X, Y, Z, X + Y, Y - Z, X + Z):
        bench.turn(400 * axis, 6)
    return bench


def test_a_tumble_gives_hard_and_soft_iron_despite_wild_readings():
    drive = tumbled(Bench()).drive(IRON, **NOISE, mag_noise=0.3)
    drive.tables["mag"]["mag_x_ut"][::200] += 40
    drive.tables["mag"]["mag_y_ut"][7] = 4000
    outcome = calibrate(drive)
    assert_found(outcome.calibration, IRON, {"mag_bias_ut": 0.2, "mag_matrix": 0.005})
    assert outcome.details["mag_field_ut"] == pytest.approx(np.linalg.norm(FIELD_NED_UT), abs=0.2)
    assert "Residual: 0.3" in as_text(outcome)


def test_a_level_circle_mends_the_heading(caplog):
    iron = {"mag_bias_ut": [30, -15, 12], "mag_matrix": [[1.1, 0.05, 0], [0.05, 0.9, 0], [0, 0, 1]]}
    drive = Bench().turn(380 * Z, 60, steady=True).drive(iron, **NOISE, mag_noise=0.2)
    found = calibrate(drive).calibration.correct_table(drive.tables["mag"])
    true = Bench().turn(380 * Z, 60, steady=True).drive({}, mag_noise=0).tables["mag"]
    miss = np.angle(
        (found["mag_x_ut"] + 1j * found["mag_y_ut"]) / (true["mag_x_ut"] + 1j * true["mag_y_ut"]), deg=True
    )
    assert np.sqrt(np.mean(miss**2)) < 0.8
    assert "only turned level" in caplog.text


def test_a_level_circle_keeps_the_vertical_axis_of_an_earlier_tumble():
    mounted = IRON | {"mag_bias_ut": [38.0, -50.0, 12.0]}
    drive = Bench().turn(380 * Z, 60, steady=True).drive(mounted, **NOISE, mag_noise=0.2)
    base = Calibration(mag_bias_ut=IRON["mag_bias_ut"], mag_matrix=IRON["mag_matrix"].tolist())
    assert_found(calibrate(drive, base).calibration, mounted, {"mag_bias_ut": 0.6, "mag_matrix": 0.005})


@pytest.mark.parametrize(("degrees", "said"), [(0, "hardly turns"), (180, "lacks 1[78].° of heading")])
def test_too_little_turning_is_refused(degrees, said):
    with pytest.raises(InputError, match=said):
        calibrate(Bench().turn(degrees * Z, 30, steady=True).drive(IRON, **NOISE, mag_noise=0.2))


def test_six_faces_calibrate_the_magnetometer_too():
    outcome = calibrate(Bench().six_faces().drive(ERRORS | IRON, **NOISE, mag_noise=0.2))
    assert outcome.procedures == ["six-faces", "magnetometer"]
    assert_found(outcome.calibration, ERRORS | IRON, LIMITS | {"mag_bias_ut": 0.3, "mag_matrix": 0.01})
