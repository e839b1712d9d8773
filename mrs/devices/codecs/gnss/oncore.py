"""The Motorola Oncore's binary position message: @@Ba with 6 channels, and @@Ea with 8."""

import struct
import time

from mrs.devices.codecs.base import Now
from mrs.devices.codecs.framing import binary, xor_checksum
from mrs.devices.codecs.gnss.nmea import NmeaDecoder
from mrs.devices.codecs.gnss.receiver import ReceiverCodec, ReceiverEncoder, ground_velocity
from mrs.devices.codecs.sentences import heights_m, speed_and_track
from mrs.devices.timing.gps_time import day_seconds, midnight_s
from mrs_messages.sensors import FixKind, GnssFix

_SIZES = {b"Ba": 68, b"Ea": 76}
_BODY = struct.Struct(">2BH3BI4i3H3B")
_MILLIARCSECONDS = 3_600_000
_PROPAGATED, _THREE_D, _TWO_D, _DIFFERENTIAL = 0x80, 0x20, 0x10, 0x04
_USED = 0x80

FRAME = binary(b"@@", 4, lambda header: _SIZES.get(header[2:], 0), lambda f: f == _framed(f[2:-3]))


def _framed(body: bytes) -> bytes:
    return b"@@%s%c\r\n" % (body, xor_checksum(body))


class OncoreDecoder(NmeaDecoder):
    def __init__(self, settings: "OncoreCodec", now: Now) -> None:
        super().__init__(settings, now, {FRAME: self._frame})

    def _frame(self, frame: bytes) -> None:
        status = frame[-4]
        if not status & (_THREE_D | _TWO_D):
            return self.add("position", 8, None, valid=False)
        month, day, year, hour, minute, second, nanoseconds, *rest = _BODY.unpack_from(frame, 4)
        lat, lon, height_cm, msl_cm, speed_cm_s, track, dop, dop_is_horizontal, _visible, _tracked = rest
        utc_s = midnight_s(year, month, day) + day_seconds(hour, minute, second) + nanoseconds * 1e-9
        kind: FixKind = "differential" if status & _DIFFERENTIAL else "single"
        return self.add(
            *("position", 8, self.calendar.in_era(utc_s)),
            valid=True,
            fix_kind="dead_reckoning" if status & _PROPAGATED else kind,
            two_d=not status & _THREE_D,
            lat_deg=lat / _MILLIARCSECONDS,
            lon_deg=lon / _MILLIARCSECONDS,
            height_m=height_cm / 100,
            msl_height_m=msl_cm / 100 or None,  # some models always send 0
            hdop=dop / 10 if dop_is_horizontal & 1 else dop / 20,  # HDOP is about half of PDOP
            satellites=sum(bool(flags & _USED) for flags in frame[43:-4:4]),
            **ground_velocity(speed_cm_s / 100, track / 10),
        )


class OncoreEncoder(ReceiverEncoder):
    """Silent until asked for @@Ba."""

    def __init__(self, settings: "OncoreCodec") -> None:
        super().__init__(settings)
        self._heard = b""
        self._asked = False

    def answer(self, data: bytes) -> bytes:
        self._heard = self._heard[-3:] + data
        self._asked |= b"@@Ba" in self._heard
        return b""

    def encode_fix(self, fix: GnssFix) -> bytes:
        if not self._asked:
            return b""
        seconds, microseconds = divmod(round(fix.time_s * 1e6), 10**6)
        year, month, day, *clock = time.gmtime(seconds)[:6]
        speed_m_s, track_deg = speed_and_track(fix) or (0.0, 0.0)
        body = _BODY.pack(
            *(month, day, year, *clock, microseconds * 1000),
            *(round(fix.lat_deg * _MILLIARCSECONDS), round(fix.lon_deg * _MILLIARCSECONDS)),
            *(round((height_m or 0) * 100) for height_m in (fix.height_m, heights_m(fix)[0])),
            *(round(speed_m_s * 100), round(track_deg * 10) % 3600, round((fix.hdop or 1.5) * 10), 1, 8, 6),
        )
        channels = b"".join(bytes((satellite, 8, 100, _USED)) for satellite in range(1, 7))
        corrected = fix.fix_kind in ("differential", "rtk_float", "rtk_fixed")
        return _framed(b"Ba" + body + channels + bytes((_THREE_D | _DIFFERENTIAL * corrected,)))


class OncoreCodec(ReceiverCodec):
    decoder_type = OncoreDecoder
    encoder_type = OncoreEncoder
    baud = 9600

    def opening(self) -> tuple[bytes, ...]:
        return (_framed(b"Ba\x01"), _framed(b"Ea\x01"))  # once a second; each model knows one of the two
