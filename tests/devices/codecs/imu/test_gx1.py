import struct

from pytest import approx

from mrs_messages import MagSample
from tests.devices.codecs.helpers import decode, six


def test_gx1_magnetometer_and_gains():
    body = struct.pack(">9hH", 16384, 0, 0, 0, 0, 4096, 0, 0, 4096, 7)
    frame = b"\x03" + body + ((3 + sum(struct.unpack(">10H", body))) % 65536).to_bytes(2)
    field, sample = decode("gx1", frame, accel_gain=8000, gyro_gain=4000)[0]
    assert isinstance(field, MagSample) and field.mag_x_ut == approx(100)
    assert six(sample) == approx((0, 0, 0.5, 0, 0, 9.80665))
