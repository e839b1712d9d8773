import json
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from harness.browser import opened
from harness.support import mrs, shared
from mrs.analysis.allan import allan_deviation, analyse, as_json, as_page, as_text
from mrs.analysis.rests import ImuArrays
from mrs.errors import InputError
from mrs.nav.settings import estimator_settings
from mrs_messages.fields import ACCEL, GYRO

GYRO_NOISE, ACCEL_NOISE = 1.5e-4, 2e-3


def still(seconds, rate_hz=10, gyro=0.0, accel=0.0):
    """White noise, and whatever else is given."""
    rng, count = np.random.default_rng(1), seconds * rate_hz
    noise = rng.standard_normal((2, count, 3)) * np.sqrt(rate_hz)
    return ImuArrays(
        np.arange(count) / rate_hz,
        GYRO_NOISE * noise[0] + gyro,
        ACCEL_NOISE * noise[1] + [0, 0, -9.8] + accel,
    )


def test_the_deviation_is_that_of_allantools():
    allantools = pytest.importorskip("allantools")
    imu = still(2000)
    values = imu.accel_m_s2 + 1e-3 * np.cumsum(imu.gyro_rad_s * 1e3, axis=0)
    sizes = np.array([1, 2, 7, 100, 900, 2500])
    theirs = allantools.oadev(values[:, 2], rate=1.0, data_type="freq", taus=sizes)[1]
    ours = allan_deviation(values, sizes)[:, 2]
    assert_allclose(ours[:4], theirs[:4], rtol=1e-7)
    assert_allclose(ours, theirs, rtol=0.005)


def test_a_ramp_has_its_closed_form():
    sizes = np.array([1, 10, 300])
    assert_allclose(
        allan_deviation(0.02 * np.arange(3000.0)[:, None], sizes)[:, 0], 0.02 * sizes / np.sqrt(2)
    )


def test_white_noise_and_a_markov_bias_come_back_as_config():
    keep = np.exp(-0.1 / 200)
    bias = lfilter(
        [np.sqrt(1 - keep**2)], [1, -keep], np.random.default_rng(2).standard_normal((2, 216_000, 3)), axis=1
    )
    table = tomllib.loads(as_text(analyse(still(21_600, gyro=1e-4 * bias[0], accel=1e-3 * bias[1]))))
    settings = estimator_settings(table["components"]["filter"], "mrs allan")
    assert settings.gyro_noise_rad_s_rthz == pytest.approx(GYRO_NOISE, rel=0.02)
    assert settings.accel_noise_m_s2_rthz == pytest.approx(ACCEL_NOISE, rel=0.02)
    assert settings.gyro_bias_instability_rad_s == pytest.approx(1e-4, rel=0.1)
    assert settings.accel_bias_instability_m_s2 == pytest.approx(1e-3, rel=0.1)
    assert settings.bias_time_s == pytest.approx(200, rel=0.25)


def test_a_random_walk_and_flicker_noise_come_back():
    rng = np.random.default_rng(3)
    walk = np.cumsum(5e-6 * np.sqrt(0.1) * rng.standard_normal((216_000, 3)), axis=0)
    # IEEE 952: flicker noise has the two-sided spectrum B² / 2πf.
    hertz = np.maximum(np.fft.rfftfreq(216_000, 0.1), 1e-5)[:, None]
    flicker = np.fft.irfft(
        np.fft.rfft(rng.standard_normal((216_000, 3)), axis=0) * np.sqrt(10 / (2 * np.pi * hertz)), axis=0
    )
    found = as_json(analyse(still(21_600, gyro=walk, accel=1e-3 * flicker)))
    assert np.mean(found["gyro_bias_walk_rad_s_rts"]) == pytest.approx(5e-6, rel=0.15)
    assert_allclose(found["accel_bias_instability_m_s2"], 1e-3, rtol=0.15)


def test_what_a_short_recording_cannot_show_is_left_out():
    allan = analyse(still(120, 100))
    assert allan.config() == pytest.approx(
        {"gyro_noise_rad_s_rthz": GYRO_NOISE, "accel_noise_m_s2_rthz": ACCEL_NOISE}, rel=0.05
    )
    assert as_json(allan)["gyro_bias_instability_rad_s"] is None


def test_handling_is_cut_away(caplog):
    imu = still(300)
    imu.gyro_rad_s[400:500] += 0.5
    allan = analyse(imu)
    assert 50 <= allan.start_s < 52 and "longest rest" in caplog.text
    assert_allclose(allan.sensors["gyro"].white, GYRO_NOISE, rtol=0.15)


def test_a_noiseless_imu_gives_no_config():
    assert (
        analyse(ImuArrays(np.arange(3000) / 10, np.full((3000, 3), 0.01), np.full((3000, 3), 5.66))).config()
        == {}
    )


def test_a_moving_imu_is_refused():
    with pytest.raises(InputError, match="never still"):
        analyse(still(60, gyro=np.random.default_rng(0).normal(0, 0.3, (600, 3))))


def test_stamps_coarser_than_the_samples_are_refused():
    imu = still(60, 100)
    columns = dict(zip(GYRO + ACCEL, np.hstack([imu.gyro_rad_s, imu.accel_m_s2]).T, strict=True))
    with pytest.raises(InputError, match="repeat the time_s"):
        analyse(ImuArrays.of(columns | {"time_s": imu.time_s.round(1)}))


def test_a_rocking_vehicle_is_not_taken_for_a_wandering_bias():
    done = mrs("allan", shared("data/rlg-static-gyrocompass"), "--json")
    assert "rocked or shaken" in done.stderr and "bias_time_s" not in json.loads(done.stdout)["config"]


def test_the_plot_opens_offline(tmp_path):
    as_page(analyse(still(600)), "<script>alert(1)</script>").write(tmp_path / "allan.html")
    with opened(tmp_path / "allan.html") as browser:
        browser.page.evaluate("drawAll().then(() => null)")
        assert browser.page.locator("#gyro .point").count() > 60
        assert "<script>alert(1)</script>" in browser.page.inner_text("h1")
        assert browser.errors == browser.foreign == []
