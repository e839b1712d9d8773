from pytest import approx

from mrs.devices.codecs.gnss.novatel_logs import write_binary
from mrs_messages import ImuSample
from tests.devices.codecs.helpers import capture, decode, only, six


def test_real_novatel_raw_imu_in_ascii():
    sample = only(ImuSample, capture("novatel", "novatel/ascii-logs.asc"))[1]
    assert six(sample) == approx((-0.000115, 0.000479, -0.002505, -0.0459, 0.1856, 9.7902), abs=5e-5)


def test_raw_imu_without_a_type_asks_for_one():
    frame = write_binary("RAWIMU", 2305, 1, 2305, 1, 0, 2**27 // 100, 0, 0, 0, 0, 0)
    messages, decoder = decode("novatel", frame)
    assert messages == [] and "imu_type" in decoder.problem
    assert decode("novatel", frame, imu_type=11)[0][0].accel_z_m_s2 == approx(0.3048, rel=1e-5)


def test_an_isa_100c_counts_over_5_ms():
    frame = write_binary("RAWIMUX", 2305, 1, 0, 26, 2305, 1, 0, round(9.8 * 0.005 / 2e-8), 0, 0, 0, 0, 0)
    assert decode("novatel", frame)[0][0].accel_z_m_s2 == approx(9.8)
