"""The MicroStrain 3DM-GX1. Replies 02 and 03 carry the magnetometer; reply 31 has angles in its place."""

import struct
from typing import Literal

from pydantic import PositiveFloat

from mrs.devices.codecs import base
from mrs.devices.codecs.base import Codec, Decoder, Encoder, Now, WrappingCounter, scaled, to_counts
from mrs.devices.codecs.framing import binary, either
from mrs.units import STANDARD_GRAVITY_M_S2
from mrs_messages.sensors import ImuSample, MagSample, Measurement

TICK_S = 0.0065536
_STABILISED, _INSTANT, _ANGLES, _CONTINUOUS = 0x02, 0x03, 0x31, 0x10
_COMMANDS = {"vectors": _INSTANT, "stabilised_vectors": _STABILISED, "angles": _ANGLES}
_FULL_SCALE = 32768000


def _with_checksum(body: bytes) -> bytes:
    words = struct.unpack_from(f">{len(body) // 2}H", body, 1)
    return body + ((body[0] + sum(words)) & 0xFFFF).to_bytes(2)


def _good(frame: bytes) -> bool:
    return _with_checksum(frame[:-2]) == frame


FRAME = either(
    *(binary(bytes((command,)), 1, lambda _: 23, _good, in_a_row=2) for command in _COMMANDS.values()),
    binary(bytes((_CONTINUOUS, 0)), 2, lambda _: 7, _good),
)


class Gx1Decoder(Decoder):
    def __init__(self, settings: "Gx1Codec", now: Now) -> None:
        super().__init__({FRAME: self._frame})
        self._gauss, self._m_s2, self._rad_s = settings.per_count()
        self._timer = WrappingCounter(2**16, TICK_S)

    def _frame(self, frame: bytes) -> None:
        if frame[0] == _CONTINUOUS:
            return
        *counts, ticks = struct.unpack_from(">9hH", frame, 1)
        time_s = self._timer.seconds(ticks)
        if frame[0] != _ANGLES:
            self.emit_mag(time_s, scaled(counts[:3], self._gauss))
        self.emit_imu(time_s, scaled(counts[6:], self._rad_s), scaled(counts[3:6], self._m_s2))


class Gx1Encoder(Encoder):
    """Silent until put in continuous mode. It has no attitude, so the angles of reply 31 are zero."""

    def __init__(self, settings: "Gx1Codec") -> None:
        super().__init__(settings)
        self._gauss, self._m_s2, self._rad_s = settings.per_count()
        self._heard = b""
        self._command = 0
        self._field = [0, 0, 0]

    def answer(self, data: bytes) -> bytes:
        self._heard = self._heard[-2:] + data
        if (at := self._heard.rfind(bytes((_CONTINUOUS, 0)), 0, -1)) < 0:
            return b""
        self._command, self._heard = self._heard[at + 2], b""
        return _with_checksum(bytes((_CONTINUOUS, 0, self._command, 0, 0)))

    def encode(self, message: Measurement) -> bytes:
        if isinstance(message, MagSample):
            self._field = to_counts(base.gauss_of(message), self._gauss, 16)
        if not isinstance(message, ImuSample) or self._command not in _COMMANDS.values():
            return b""
        first = (0, 0, 0) if self._command == _ANGLES else self._field
        accel = to_counts(base.accel_of(message), self._m_s2, 16)
        gyro = to_counts(base.gyro_of(message), self._rad_s, 16)
        return _with_checksum(
            struct.pack(">B9hH", self._command, *first, *accel, *gyro, round(message.time_s / TICK_S) % 2**16)
        )


class Gx1Codec(Codec):
    output: Literal["vectors", "stabilised_vectors", "angles"] = "vectors"
    # Each unit has its own, in its EEPROM at 230, 130 and 232.
    accel_gain: PositiveFloat = 7000
    gyro_gain: PositiveFloat = 8500
    mag_gain: PositiveFloat = 2000

    decoder_type = Gx1Decoder
    encoder_type = Gx1Encoder
    baud = 38400
    gives = (ImuSample, MagSample)

    def per_count(self) -> tuple[float, float, float]:
        """In gauss, m/s² and rad/s."""
        gains = (self.mag_gain, self.accel_gain * STANDARD_GRAVITY_M_S2, self.gyro_gain)
        return gains[0] / _FULL_SCALE, gains[1] / _FULL_SCALE, gains[2] / _FULL_SCALE

    def opening(self) -> tuple[bytes, ...]:
        return (bytes((_CONTINUOUS, 0, _COMMANDS[self.output])),)
