"""The ASCII logs of NovAtel's OEM3 receivers.

The RT-20 has PRTKA, RT20A, VLHA and MKTA. The two-antenna Beeline adds azimuth and pitch, from ATTA, HDT or
HEADING2.
"""

from typing import Any, ClassVar, Literal

from pydantic import NonNegativeFloat, field_validator

from mrs.devices.codecs.base import Now
from mrs.devices.codecs.gnss.novatel import NovatelDecoder
from mrs.devices.codecs.gnss.receiver import (
    ReceiverCodec,
    ReceiverEncoder,
    Values,
    ground_velocity,
    position_sigmas,
    sea_level,
)
from mrs.devices.codecs.sentences import bearing, heights_m, number, parse_number, sentence, speed_and_track
from mrs.devices.timing.gps_time import gps_from_utc
from mrs_messages.sensors import FixKind, GnssFix

_SINGLE, _DIFFERENTIAL, _RT20, _RT2 = 1, 2, 3, 4  # position types
_USABLE_VELOCITY = (0, 1, 3)  # not stale, not invalid

AttaField = Literal["week", "seconds", "azimuth", "pitch", "sigma_azimuth", "sigma_pitch", "status", "skip"]
_ATTA_FIELDS = {
    "azimuth": "heading_deg",
    "pitch": "pitch_deg",
    "sigma_azimuth": "sigma_heading_deg",
    "sigma_pitch": "sigma_pitch_deg",
}


def _kind(position_type: int, rtk_status: int) -> FixKind | None:
    """A carrier solution in trouble (too few satellites, large residuals…) is no fix."""
    if position_type == _RT2 and rtk_status in (0, 1):
        return "rtk_fixed"
    if (position_type, rtk_status) in ((_RT20, 0), (_RT20, 1), (_RT2, 2), (_RT2, 3)):
        return "rtk_float"
    kinds: dict[int, FixKind] = {_SINGLE: "single", _DIFFERENTIAL: "differential"}
    return kinds.get(position_type)


class Rt20Decoder(NovatelDecoder):
    def __init__(self, settings: ReceiverCodec, now: Now) -> None:
        super().__init__(settings, now)
        self.own_sentences |= {
            "PRTKA": self._prtka,
            "RT20A": self._rt20a,
            "VLHA": self._vlha,
            "MKTA": self._mkta,
        }

    def log_time_s(self, fields: list[str]) -> float:
        return self.calendar.from_gps(int(fields[0]), float(fields[1]))

    def _prtka(self, fields: list[str]) -> None:
        rtk_status, position_type = map(int, fields[15:17])
        self._fix("PRTKA", fields, fields[3], fields[6:15], _kind(position_type, rtk_status))

    def _rt20a(self, fields: list[str]) -> None:
        self._fix("RT20A", fields, fields[2], fields[3:12], _kind(_RT20, rtk_status=int(fields[12])))

    def _mkta(self, fields: list[str]) -> None:
        week, seconds, clock_offset_s, _sigma_s, _utc_offset_s, clock_status = fields[:6]
        self.mark(int(week), float(seconds), float(clock_offset_s), int(clock_status))

    def _fix(
        self, name: str, fields: list[str], satellites: str, place: list[str], kind: FixKind | None
    ) -> None:
        lat_deg, lon_deg, msl_m, undulation_m, _datum, *stated, status = map(float, place)
        if status != 0 or kind is None:
            return self.add(name, 0, None, valid=False)
        values = sea_level(msl_m, undulation_m) | position_sigmas(stated)
        values |= {"lat_deg": lat_deg, "lon_deg": lon_deg}
        rank = 8 if name == "PRTKA" else 7
        time_s = self.log_time_s(fields)
        return self.add(name, rank, time_s, valid=True, fix_kind=kind, satellites=int(satellites), **values)

    def _vlha(self, fields: list[str]) -> None:
        latency_s, _age_s, speed_m_s, track_deg, up_m_s, status, velocity_status = map(float, fields[2:9])
        time_s, velocity = self.log_time_s(fields), {}
        if status == 0 and velocity_status in _USABLE_VELOCITY:
            velocity = self.velocity_now(time_s, latency_s, ground_velocity(speed_m_s, track_deg, up_m_s))
        self.add("VLHA", 8, time_s, **velocity)


def log_time(fix: GnssFix) -> tuple[int, str]:
    """The week is left whole, which a real receiver's is not, so that a drive of any date keeps that date."""
    week, seconds = gps_from_utc(round(fix.time_s, 3))
    return week, number(seconds, 3)


class Rt20Encoder(ReceiverEncoder):
    def encode_fix(self, fix: GnssFix) -> bytes:
        satellites = fix.satellites or 8
        types = {"single": _SINGLE, "differential": _DIFFERENTIAL, "rtk_fixed": _RT2}
        logs = sentence(
            *("PRTKA", *log_time(fix), "0.000", satellites, satellites, 0),
            *(number(fix.lat_deg, 11), number(fix.lon_deg, 11)),
            *(number(height or 0.0, 4) for height in heights_m(fix)),
            61,
            *(number(sigma or 0.0, 4) for sigma in (fix.sigma_n_m, fix.sigma_e_m, fix.sigma_d_m)),
            *(0, 0, types.get(fix.fix_kind or "", _RT20), 50, 0),
        )
        if motion := speed_and_track(fix):
            velocity = (number(value, 3) for value in (*motion, -(fix.vel_d_m_s or 0.0)))
            logs += sentence("VLHA", *log_time(fix), "0.000", "0.000", *velocity, 0, 0)
        return logs


class Rt20Codec(ReceiverCodec):
    log_hz: NonNegativeFloat = 5.0
    receiver_port: str = "COM1"

    decoder_type: ClassVar[type[Any]] = Rt20Decoder
    encoder_type = Rt20Encoder
    baud = 19200

    def logs(self) -> tuple[str, ...]:
        return ("PRTKA", "VLHA")

    def opening(self) -> tuple[bytes, ...]:
        if not self.log_hz:
            return ()
        triggers = [f"{log} ONTIME {1 / self.log_hz:g}" for log in self.logs()] + ["MKTA ONMARK"]
        return tuple(f"LOG {self.receiver_port} {trigger}\r\n".encode() for trigger in triggers)


class BeelineDecoder(Rt20Decoder):
    def __init__(self, settings: "BeelineCodec", now: Now) -> None:
        super().__init__(settings, now)
        self._settings = settings
        self.own_sentences["ATTA"] = self._atta

    def _atta(self, fields: list[str]) -> None:
        order = self._settings.atta_fields
        named: dict[str, str] = dict(zip(order, fields[: len(order)], strict=True))
        timed = "week" in named and "seconds" in named
        values: Values = {}
        if "status" not in named or int(named["status"]) in self._settings.atta_good_status:
            values = {field: parse_number(named.get(name, "")) for name, field in _ATTA_FIELDS.items()}
        self.add("ATTA", 7, self.log_time_s([named["week"], named["seconds"]]) if timed else None, **values)


class BeelineEncoder(Rt20Encoder):
    settings: "BeelineCodec"

    def encode_fix(self, fix: GnssFix) -> bytes:
        logs = super().encode_fix(fix)
        if fix.heading_deg is None:
            return logs
        week, seconds = log_time(fix)
        named: Values = {name: number(getattr(fix, field), 3) for name, field in _ATTA_FIELDS.items()}
        named |= {"week": week, "seconds": seconds, "azimuth": bearing(fix.heading_deg, 3), "skip": 0}
        named["status"] = next(iter(self.settings.atta_good_status), 0)
        return logs + sentence("ATTA", *(named[name] for name in self.settings.atta_fields))


class BeelineCodec(Rt20Codec):
    # The true order is not published, so this one is a guess.
    atta_fields: tuple[AttaField, ...] = (
        "week",
        "seconds",
        "azimuth",
        "pitch",
        "sigma_azimuth",
        "sigma_pitch",
        "status",
    )
    atta_good_status: tuple[int, ...] = (0,)

    decoder_type = BeelineDecoder
    encoder_type = BeelineEncoder

    @field_validator("atta_fields")
    @classmethod
    def _has_azimuth(cls, fields: tuple[AttaField, ...]) -> tuple[AttaField, ...]:
        if "azimuth" not in fields:
            raise ValueError("one of the fields must be 'azimuth'")
        return fields

    def logs(self) -> tuple[str, ...]:
        return (*super().logs(), "ATTA")
