import functools
import math
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrs.devices.codecs.gnss.nmea import NmeaCodec
from mrs.errors import InputError
from mrs.table import to_table
from mrs_messages import GnssFix, ImuSample, MagSample
from tests.nav.feeding import fix, unfiltered


def sample(time_s, gyro_x=0.1):
    rest = {
        "gyro_y_rad_s": 0.2,
        "gyro_z_rad_s": 0.3,
        "accel_x_m_s2": 1,
        "accel_y_m_s2": 2,
        "accel_z_m_s2": -9,
    }
    return ImuSample(time_s=time_s, gyro_x_rad_s=gyro_x, **rest)


def reported_s(estimator, times_s):
    return [report.time_s for time_s in times_s for report in estimator.feed(fix(time_s))]


def test_the_same_fix_twice_is_used_once():
    estimator = unfiltered()
    assert reported_s(estimator, [1, 1, 1, 2]) == [1, 2]
    assert estimator.status().dropped == {"gps_duplicate": 2}


def test_after_a_small_step_back_fixes_are_used_once_time_has_caught_up():
    estimator = unfiltered()
    assert reported_s(estimator, [10, 9, 10, 11]) == [10, 11]
    assert estimator.status().dropped == {"gps_backwards": 1, "gps_duplicate": 1}


def test_a_lasting_step_back_or_one_wild_stamp_locks_nothing_out():
    estimator = unfiltered()
    assert reported_s(estimator, [1, 2, 1e9, 3, 4, 5, 6]) == [1, 2, 1e9, 5, 6]
    assert estimator.status().dropped["clock_steps"] == 1


def test_a_fix_far_ahead_of_the_imu_is_believed_only_when_the_next_agrees():
    estimator = unfiltered()
    estimator.feed(sample(1.0))
    assert reported_s(estimator, [1, 1e9, 2, 500, 501, 502]) == [1, 2, 501, 502]


@pytest.mark.parametrize(
    "fields", [{"lat_deg": math.nan}, {"lon_deg": math.inf}, {"lat_deg": 91}, {"time_s": math.nan}]
)
def test_an_impossible_fix_is_counted_and_gives_no_report(fields):
    estimator = unfiltered()
    assert not estimator.feed(fix(1).model_copy(update=fields))
    assert estimator.status().dropped == {"gps_invalid": 1}


@pytest.mark.parametrize("sigma", [None, 0.0, -1.0, math.nan, 1e308])
@pytest.mark.parametrize(("kind", "expected_m"), [("single", 5.0), ("rtk_fixed", 0.04)])
def test_an_unusable_sigma_is_one_that_suits_the_kind_of_fix(sigma, kind, expected_m):
    sigmas = dict.fromkeys(("sigma_n_m", "sigma_e_m", "sigma_d_m"), sigma)
    (report,) = unfiltered().feed(fix(1, fix_kind=kind, hdop=2, heading_deg=math.nan, **sigmas))
    assert (report.sigma_n_m, report.sigma_d_m, report.yaw_deg) == (expected_m, 2 * expected_m, None)


def test_a_sea_level_height_gets_the_configured_separation():
    (report,) = unfiltered({"gnss": {"geoid_separation_m": -30}}).feed(
        fix(1, height_m=None, msl_height_m=100)
    )
    assert (report.height_m, report.geoid_separation_m) == (70, -30)


def test_windows_count_from_the_first_input_and_reports_are_thinned():
    assert reported_s(unfiltered(withhold_gnss_s=[[1, 3]]), range(100, 105)) == [100, 103, 104]
    assert reported_s(unfiltered(rate_hz=2), np.arange(15) / 10) == [0, 0.5, 1]
    with pytest.raises(InputError, match="start < end"):
        unfiltered(withhold_gnss_s=[[3, 1]])


def test_calibration_comes_first_and_then_the_mounting(tmp_path):
    (tmp_path / "imu.toml").write_text("gyro_bias_rad_s = [0.1, 0, 0]")
    estimator = unfiltered({"imu": {"rotation_deg": (180, 0, 90), "calibration": tmp_path / "imu.toml"}})
    seen = estimator.inputs.admit(sample(1))  # upside down, with its x axis to the right
    assert (seen.gyro_x_rad_s, seen.gyro_y_rad_s, seen.accel_z_m_s2) == pytest.approx((0.2, 0, 9))
    assert estimator.inputs.admit(
        MagSample(time_s=1, mag_x_ut=20, mag_y_ut=0, mag_z_ut=5)
    ).mag_y_ut == pytest.approx(20)


@given(st.lists(st.tuples(st.integers(0, 8), st.sampled_from([0.1, math.nan, 1e6])), min_size=1))
def test_a_table_is_screened_as_its_rows_are(rows):
    samples = [sample(*row) for row in sorted(rows, key=lambda row: row[0])]
    mounting = {"imu": {"rotation_deg": (10, 20, 30)}}
    singly, whole = unfiltered(mounting), unfiltered(mounting)
    kept = [seen for message in samples if (seen := singly.inputs.admit(message))]
    table = whole.inputs.admit_tables({ImuSample: to_table(samples)})[1][ImuSample]
    assert table["gyro_y_rad_s"].tolist() == [seen.gyro_y_rad_s for seen in kept]
    assert whole.dropped == singly.dropped


@pytest.mark.parametrize(
    ("quality", "fields"),
    [(1, {}), (2, {"hdop": 1.2}), (4, {"hdop": 0.5}), (5, {"hdop": 2.0}), (6, {})],
)
def test_a_fix_with_no_sigma_gets_the_same_from_a_device_as_from_a_file(quality, fields):
    decoder = NmeaCodec(codec="nmea").decoder(lambda: 1.7e9)
    gga = f"GPGGA,120000.00,4530.000,N,00715.000,E,{quality},08,{fields.get('hdop', '')},100.0,M,48.0,M,,"
    sentence = f"${gga}*{functools.reduce(operator.xor, gga.encode()):02X}\r\n".encode()
    (heard,) = (
        message for message in decoder.feed(sentence) + decoder.flush() if isinstance(message, GnssFix)
    )
    (read,) = unfiltered().feed(fix(1, fix_kind=heard.fix_kind, **fields))
    assert (read.sigma_n_m, read.sigma_d_m) == pytest.approx((heard.sigma_n_m, heard.sigma_d_m))
