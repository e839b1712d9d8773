"""u-blox UBX, with NMEA and RTCM 3 on the same line."""

import math
import time
from typing import Any

from pynmeagps import ecef2llh
from pyubx2 import GET, UBXMessage, UBXMessageError, UBXTypeError

from mrs.devices.codecs.base import Now
from mrs.devices.codecs.framing import binary, fletcher
from mrs.devices.codecs.gnss import receiver
from mrs.devices.codecs.gnss.nmea import NmeaDecoder
from mrs.devices.codecs.gnss.receiver import ReceiverCodec, ReceiverEncoder, Values, position_sigmas
from mrs.devices.codecs.sentences import heights_m
from mrs.devices.timing.gps_time import (
    GPS_EPOCH_S,
    WEEK_S,
    day_seconds,
    gps_from_utc,
    leap_seconds,
    midnight_s,
    wrapped,
)
from mrs.nav.fix_quality import default_sigmas_m
from mrs.units import DAY_S
from mrs_messages.sensors import GnssFix

MAX_PAYLOAD_BYTES = 8192
MAX_USABLE_ACCURACY_MM = 50_000
_MOVING_BASE_HEADING = 0x121  # of RELPOSNED's flags: fix usable, base moving, heading valid


def _size(header: bytes) -> int:
    length = int.from_bytes(header[4:], "little")
    return length + 8 if length <= MAX_PAYLOAD_BYTES else 0


UBX = binary(b"\xb5\x62", 6, _size, lambda frame: fletcher(frame[2:-2]) == frame[-2:])


def _place(message: Any) -> Values:
    return receiver.pvt_position(
        message.lat, message.lon, message.height, message.hMSL, message.hAcc, message.vAcc
    )


class UbxDecoder(NmeaDecoder):
    def __init__(self, settings: ReceiverCodec, now: Now) -> None:
        super().__init__(settings, now, {UBX: self._frame})
        self._leap_s = leap_seconds(math.inf)
        # By class and id: the reader, and the length of the payload as pyubx2 knows it.
        self._messages = {
            b"\x01\x02": (self._posllh, 28),
            b"\x01\x03": (self._status, 16),
            b"\x01\x04": (self._dop, 18),
            b"\x01\x06": (self._sol, 52),
            b"\x01\x07": (self._pvt, 92),
            b"\x01\x12": (self._velned, 36),
            b"\x01\x14": (self._hpposllh, 36),
            b"\x01\x17": (self._pvat, 116),
            b"\x01\x20": (self._timegps, 16),
            b"\x01\x21": (self._timeutc, 20),
            b"\x01\x3c": (self._relposned, 64),
            b"\x0d\x03": (self._mark, 28),
        }

    def _frame(self, frame: bytes) -> None:
        if frame[2:4] not in self._messages:
            return
        read, size = self._messages[frame[2:4]]
        payload = frame[6:-2]
        if read == self._pvt and len(payload) == 84:  # u-blox 7
            payload += bytes(8)
        if len(payload) >= size:  # not a poll, nor an older layout
            try:
                read(
                    UBXMessage(frame[2:3], frame[3:4], GET, parsebitfield=False, payload=payload[:size]),
                    payload,
                )
            except (UBXMessageError, UBXTypeError) as error:
                raise ValueError(error) from error

    def _add(self, name: str, rank: int, message: Any, utc_s: float | None = None, **values: Any) -> None:
        """Most messages have only GPS milliseconds of the week; those with UTC show the leap seconds."""
        if utc_s is not None:
            self._leap_s = round(wrapped(message.iTOW / 1000 - utc_s, DAY_S))
        time_s = (message.iTOW / 1000 - self._leap_s) % DAY_S if utc_s is None else utc_s
        self.add(name, rank, time_s, message.iTOW, **values)

    def _utc_s(self, message: Any, second: int) -> float:
        day_s = day_seconds(message.hour, message.min, second) + message.nano * 1e-9
        return self.calendar.in_era(midnight_s(message.year, message.month, message.day) + day_s)

    def _solution(self, message: Any, second: int, time_flags: int, flags: int, usable: bool = True) -> None:
        state = receiver.pvt_status(message.fixType, flags if usable else 0, flags >> 6)
        timed = time_flags & receiver.DATE_AND_TIME_VALID == receiver.DATE_AND_TIME_VALID
        utc_s = self._utc_s(message, second) if timed and state["valid"] else None
        motion = receiver.pvt_velocity(message.velN, message.velE, message.velD, message.sAcc, 1000)
        self._add("PVT", 8, message, utc_s, **state, **_place(message), **motion, satellites=message.numSV)

    def _pvt(self, message: Any, payload: bytes) -> None:
        self._solution(message, message.second, payload[11], payload[21], usable=not payload[78] & 1)

    def _pvat(self, message: Any, payload: bytes) -> None:
        self._solution(message, message.sec, payload[5], payload[25])

    def _sol(self, message: Any, payload: bytes) -> None:
        state = receiver.pvt_status(message.gpsFix, payload[11], 0)
        if not state["valid"]:
            return self._add("SOL", 6, message, **state)
        seconds = message.iTOW / 1000 + message.fTOW * 1e-9
        timed = payload[11] & 0b1100 == 0b1100  # the week, and the time of week
        utc_s = self.calendar.from_gps(message.week, seconds) if timed else None
        lat_deg, lon_deg, height_m = ecef2llh(message.ecefX / 100, message.ecefY / 100, message.ecefZ / 100)
        lat, lon = math.radians(lat_deg), math.radians(lon_deg)
        outward = message.ecefVX * math.cos(lon) + message.ecefVY * math.sin(lon)  # in the equator's plane
        north = message.ecefVZ * math.cos(lat) - outward * math.sin(lat)
        east = message.ecefVY * math.cos(lon) - message.ecefVX * math.sin(lon)
        down = -message.ecefVZ * math.sin(lat) - outward * math.cos(lat)
        sigma_m = message.pAcc / 100 / math.sqrt(6)  # pAcc is in 3D, and height is twice as poor
        state |= position_sigmas((sigma_m, sigma_m, 2 * sigma_m))
        state |= receiver.pvt_velocity(north, east, down, message.sAcc, 100) | {"satellites": message.numSV}
        return self._add(
            "SOL", 6, message, utc_s, **state, lat_deg=lat_deg, lon_deg=lon_deg, height_m=height_m
        )

    def _posllh(self, message: Any, _payload: bytes) -> None:
        # It has no status, so where no other message gives one, its accuracy must.
        self._add("POSLLH status", 0, message, valid=0 < message.hAcc < MAX_USABLE_ACCURACY_MM)
        if message.lat or message.lon:
            self._add("POSLLH", 7, message, **_place(message))

    def _hpposllh(self, message: Any, payload: bytes) -> None:
        usable = not payload[3] & 1 and bool(message.lat or message.lon)
        self._add("POSLLH status", 0, message, valid=usable and 0 < message.hAcc < MAX_USABLE_ACCURACY_MM)
        self._add("HPPOSLLH", 9, message, **(_place(message) if usable else {}))

    def _status(self, message: Any, payload: bytes) -> None:
        self._add("STATUS", 1, message, **receiver.pvt_status(message.gpsFix, payload[5], payload[7] >> 6))

    def _velned(self, message: Any, _payload: bytes) -> None:
        self._add(
            "VELNED",
            7,
            message,
            **receiver.pvt_velocity(message.velN, message.velE, message.velD, message.sAcc, 100),
        )

    def _dop(self, message: Any, _payload: bytes) -> None:
        self._add("DOP", 1, message, hdop=message.hDOP, vdop=message.vDOP)

    def _timegps(self, message: Any, payload: bytes) -> None:
        if payload[11] & 3 == 3:  # the time of week, and the week
            self._add("TIME", 1, message, self.calendar.from_gps(message.week, message.iTOW / 1000))

    def _timeutc(self, message: Any, payload: bytes) -> None:
        if payload[19] & 4:  # UTC is valid
            self._add("TIME", 1, message, self._utc_s(message, message.sec))

    def _relposned(self, message: Any, payload: bytes) -> None:
        # A heading only between two antennas on the vehicle.
        heading = {}
        if int.from_bytes(payload[60:64], "little") & _MOVING_BASE_HEADING == _MOVING_BASE_HEADING:
            level_cm = math.hypot(message.relPosN, message.relPosE)
            heading = {"heading_deg": message.relPosHeading, "sigma_heading_deg": message.accHeading}
            heading["pitch_deg"] = math.degrees(math.atan2(-message.relPosD, level_cm))
        self._add("RELPOSNED", 7, message, **heading)

    def _mark(self, message: Any, payload: bytes) -> None:
        time_base = payload[1] >> 3 & 3
        if payload[1] & 0xC0 == 0xC0 and time_base in (1, 2):  # a new rising edge, at a valid time
            seconds = message.towMsR / 1000 + message.towSubMsR * 1e-9
            utc_s = GPS_EPOCH_S + message.wnR * WEEK_S + seconds - (self._leap_s if time_base == 1 else 0)
            self.add_mark(self.calendar.in_era(utc_s))


class UbxEncoder(ReceiverEncoder):
    """NAV-PVT, and NAV-RELPOSNED for a heading."""

    def encode_fix(self, fix: GnssFix) -> bytes:
        kind = fix.fix_kind
        seconds, microseconds = divmod(round(fix.time_s * 1e6), 10**6)
        moment = time.gmtime(seconds)
        week_ms = round(gps_from_utc(fix.time_s)[1] * 1000) % (WEEK_S * 1000)
        horizontal_m, vertical_m = default_sigmas_m(kind, fix.hdop)
        moving = fix.vel_n_m_s is not None
        millimetres = {
            "height": fix.height_m,
            "hMSL": heights_m(fix)[0],
            "hAcc": fix.sigma_n_m or horizontal_m,
            "vAcc": (fix.sigma_d_m or vertical_m) if fix.height_m is not None else 1e4,
            "velN": fix.vel_n_m_s,
            "velE": fix.vel_e_m_s,
            "velD": fix.vel_d_m_s,
            "sAcc": (fix.sigma_vel_m_s or 0.1) if moving else 1e3,
        }
        frames = UBXMessage(
            *("NAV", "NAV-PVT", GET),
            iTOW=week_ms,
            **dict(zip(("year", "month", "day", "hour", "min", "second"), moment[:6], strict=True)),
            nano=microseconds * 1000,
            validDate=1,
            validTime=1,
            fullyResolved=1,
            fixType=receiver.DEAD_RECKONING if kind == "dead_reckoning" else receiver.THREE_D,
            gnssFixOk=1,
            diffSoln=int(kind in ("differential", "rtk_float", "rtk_fixed")),
            carrSoln=next((code for code, name in receiver.CARRIER_KINDS.items() if name == kind), 0),
            numSV=fix.satellites or 0,
            lat=fix.lat_deg + math.copysign(5e-8, fix.lat_deg),  # pyubx2 truncates
            lon=fix.lon_deg + math.copysign(5e-8, fix.lon_deg),
            **{name: round((value or 0) * 1000) for name, value in millimetres.items()},
        ).serialize()
        if fix.heading_deg is not None:
            heading, pitch = math.radians(fix.heading_deg), math.radians(fix.pitch_deg or 0)
            frames += UBXMessage(
                *("NAV", "NAV-RELPOSNED", GET),
                version=1,
                iTOW=week_ms,
                gnssFixOK=1,
                isMoving=1,
                relPosHeadingValid=1,
                relPosN=round(1e4 * math.cos(heading)),
                relPosE=round(1e4 * math.sin(heading)),
                relPosD=round(-1e4 * math.tan(pitch)),
                relPosHeading=fix.heading_deg % 360,
                accHeading=fix.sigma_heading_deg or 0.0,
            ).serialize()
        return frames


class UbxCodec(ReceiverCodec):
    decoder_type = UbxDecoder
    encoder_type = UbxEncoder
    baud = 38400
