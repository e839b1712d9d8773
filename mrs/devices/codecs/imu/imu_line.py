"""The line `$IMU,rate x,y,z,acceleration x,y,z` of Mandapat's thesis, Table 5.16: rad/s and m/s², no time."""

import re

from pydantic import PositiveFloat

from mrs.devices.codecs import base
from mrs.devices.codecs.base import Decoder, Encoder, Now
from mrs.devices.codecs.framing import dollar_lines
from mrs.devices.codecs.imu.hg1700 import RangeCheck, RangeCheckedCodec
from mrs_messages.sensors import ImuSample, Measurement

# It has no checksum, so its form is all that can be checked.
_FORM = re.compile(rb"\$IMU(, *[-+]?(\d+(\.\d*)?|\.\d+|nan|inf)(e[-+]?\d+)?){6} *", re.IGNORECASE)
_LINE = dollar_lines(lambda line: _FORM.fullmatch(line) is not None)


class ImuLineDecoder(Decoder):
    def __init__(self, settings: "ImuLineCodec", now: Now) -> None:
        super().__init__({_LINE: self._line})
        self._check = RangeCheck(settings, self, settings.rate_hz)

    def _line(self, line: bytes) -> None:
        self._check.emit([float(field) for field in line.split(b",")[1:]])


class ImuLineEncoder(Encoder):
    def encode(self, message: Measurement) -> bytes:
        if not isinstance(message, ImuSample):
            return b""
        return b"$IMU,%.8f,%.8f,%.8f,%.6f,%.6f,%.6f\r\n" % (*base.gyro_of(message), *base.accel_of(message))


class ImuLineCodec(RangeCheckedCodec):
    rate_hz: PositiveFloat = 12.5

    decoder_type = ImuLineDecoder
    encoder_type = ImuLineEncoder
    baud = 19200
