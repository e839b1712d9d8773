import struct

from pytest import approx

from mrs.devices.codecs.imu import hg1700
from tests.devices.codecs.helpers import decode, six


def test_sdlc_crc_has_the_catalogues_check_value():
    assert hg1700.sdlc_crc(b"123456789") == (0x906E).to_bytes(2, "little")  # CRC-16/IBM-SDLC


def test_hg1700_scales_and_shared_flags():
    def frame(body):
        return b"\x7e" + body + hg1700.sdlc_crc(body)

    inertial = frame(b"\x0a\x02" + bytes(16) + struct.pack("<6i", 2**23, 0, 0, 0, 0, -(2**25)))
    samples, decoder = decode("hg1700", (frame(b"\x0a\x01" + bytes(16)) * 5 + inertial) * 2 + b"\x7e")
    assert [sample.time_s for sample in samples] == [0.01, 0.02]
    assert six(samples[0]) == approx((100 / 1024, 0, 0, 0, 0, -25 * 0.3048))
    assert decoder.counts.frames == 12


def test_range_checks_hold_a_spike_but_follow_a_lasting_change():
    rates = [0, 11, 0.5, 5, 0.6, 6, 6, 6, 6, 6]
    samples, decoder = decode("imu_line", b"".join(b"$IMU,%f,0,0,0,0,9.8\r\n" % rate for rate in rates))
    assert [sample.gyro_x_rad_s for sample in samples] == [0, 0, 0.5, 0.5, 0.6, 0.6, 0.6, 0.6, 6, 6]
    assert (decoder.counts.rejected, samples[-1].time_s) == (5, approx(0.8))
