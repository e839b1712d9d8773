import struct

from pytest import approx

from mrs.devices.codecs.imu import mip
from mrs_messages import ImuSample
from tests.devices.codecs.helpers import NOON, capture, fixes, only, six


def test_real_mip():
    samples = only(ImuSample, capture("mip", "mip/mip-data.bin"))
    accel_m_s2 = [g * 9.80665 for g in (0.017418, -0.006665, -0.985640)]
    assert six(samples[0]) == approx((-0.003031, 0.000311, -0.004269, *accel_m_s2), abs=1e-5)
    assert (len(samples), samples[1].time_s - samples[0].time_s) == (4473, approx(0.008))


def test_mip_fix():
    fields = {
        0x03: struct.pack(">4d2fH", 45.5, 7.25, 148, 100, 1.5, 3, 0x1F),
        0x05: struct.pack(">8fH", 1, 2, 3, 0, 0, 0, 0.25, 0, 0x3F),
        0x09: struct.pack(">dHH", 475218, 2305, 3),
    }
    (fix,) = fixes(mip.packet(0x81, fields), "mip")
    assert (fix.time_s, fix.height_m, fix.sigma_d_m, fix.vel_d_m_s, fix.sigma_vel_m_s) == (
        NOON,
        148,
        3,
        3,
        0.25,
    )
