import pymap3d
import pytest

from tests.nav.feeding import fix, unfiltered


def test_crossing_the_antimeridian_is_a_short_move_east():
    estimator = unfiltered()
    estimator.feed(fix(0, lat_deg=-16.8, lon_deg=179.99995))
    (report,) = estimator.feed(fix(1, lat_deg=-16.8, lon_deg=-179.99995))
    assert (report.vel_e_m_s, report.lon_deg) == pytest.approx((10.66, -179.99995), abs=0.01)


def test_a_track_is_not_a_heading():
    (report,) = unfiltered().feed(fix(0, vel_n_m_s=-2, vel_e_m_s=0))
    assert (report.mode, report.vel_n_m_s) == ("gnss_only", -2)
    assert report.yaw_deg is report.vel_x_m_s is report.vel_d_m_s is None


def test_two_antennas_give_yaw_and_pitch_and_the_control_point():
    estimator = unfiltered({"gnss": {"offset_m": (2, 0, 0), "heading_offset_deg": 180}})
    (report,) = estimator.feed(fix(0, heading_deg=270, pitch_deg=-30, vel_n_m_s=0, vel_e_m_s=3))
    assert (report.yaw_deg, report.pitch_deg, report.roll_deg) == (90, 30, None)
    place = pymap3d.geodetic2ned(report.lat_deg, report.lon_deg, report.height_m, 45.5, 7.25, 148)
    assert place == pytest.approx((0, -(3**0.5), 1), abs=1e-4)


def test_a_baseline_across_the_vehicle_gives_roll():
    (report,) = unfiltered({"gnss": {"heading_offset_deg": 90}}).feed(fix(0, heading_deg=90, pitch_deg=5))
    assert (report.yaw_deg, report.pitch_deg, report.roll_deg) == (0, None, -5)


def test_with_no_heading_the_offset_widens_the_sigma():
    (report,) = unfiltered({"gnss": {"offset_m": (2, 0, -1)}}).feed(fix(0, sigma_n_m=0.02))
    assert report.height_m == 147
    assert 1.4 < report.sigma_n_m < 1.5
