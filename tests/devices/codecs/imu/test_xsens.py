import math
import struct

import pytest
from pytest import approx

from harness.support import shared
from mrs.devices.codecs import base
from mrs.devices.codecs.imu import xsens
from mrs_messages import GnssFix, ImuSample, InsSolution
from tests.devices.codecs.helpers import capture, decode, only, six


@pytest.mark.parametrize(
    ("numbers", "accel_m_s2", "place"),
    [
        ("float32", (-0.01737, -7.25574, -1.20955), (57.6794472, 11.8825703)),
        ("fp1220", (0.03061, -7.26885, -1.25093), (57.6794443, 11.8825741)),
        ("fp1632", (0.04619, -7.26357, -1.21810), (57.6794421, 11.8825783)),
        ("float64", (0.00420, -7.25022, -1.21278), (57.6794408, 11.8825813)),
    ],
)
def test_real_xsens(numbers, accel_m_s2, place):
    messages = capture("xsens", f"xsens/mtdata2-{numbers}.bin")
    sample, solution, fix = (only(kind, messages)[0] for kind in (ImuSample, InsSolution, GnssFix))
    assert base.accel_of(sample) == approx(accel_m_s2, abs=1e-5)
    assert (solution.lat_deg, solution.lon_deg) == approx(place, abs=2e-7)
    assert (fix.lat_deg, fix.lon_deg) == approx(place, abs=1e-4)
    assert fix.time_s == approx(sample.time_s, abs=0.5, rel=0)


def test_xsens_increments():
    turn = struct.pack(">HB4f", 0x8030, 16, math.cos(0.005), 0, 0, math.sin(0.005))
    data = xsens.message_bytes(0x36, turn + struct.pack(">HB3f", 0x4010, 12, 0, 0, 0.098))
    assert six(decode("xsens", data)[0][0]) == approx((0, 0, 1, 0, 0, 9.8))


def test_xsens_free_acceleration_is_refused_with_the_reason():
    messages, decoder = decode("xsens", shared("captures/xsens/mtdata2-ecef-quaternion.bin").read_bytes())
    assert only(ImuSample, messages) == [] and "without gravity" in decoder.problem
