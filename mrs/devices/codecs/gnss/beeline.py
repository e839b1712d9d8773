"""NovAtel's two-antenna Beeline: the RT-20's logs, and azimuth and pitch from ATTA, HDT or HEADING2."""

from typing import Literal

from pydantic import field_validator

from mrs.devices.codecs.base import Now
from mrs.devices.codecs.gnss.nmea import optional
from mrs.devices.codecs.gnss.receiver import Values
from mrs.devices.codecs.gnss.rt20 import Rt20Codec, Rt20Decoder, Rt20Encoder, log_time
from mrs.devices.codecs.sentences import bearing, number, sentence
from mrs_messages.sensors import GnssFix

AttaField = Literal["week", "seconds", "azimuth", "pitch", "sigma_azimuth", "sigma_pitch", "status", "skip"]
_FIX_FIELDS = {
    "azimuth": "heading_deg",
    "pitch": "pitch_deg",
    "sigma_azimuth": "sigma_heading_deg",
    "sigma_pitch": "sigma_pitch_deg",
}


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
            values = {field: optional(named.get(name, "")) for name, field in _FIX_FIELDS.items()}
        self.add("ATTA", 7, self.log_time_s([named["week"], named["seconds"]]) if timed else None, **values)


class BeelineEncoder(Rt20Encoder):
    settings: "BeelineCodec"

    def encode_fix(self, fix: GnssFix) -> bytes:
        logs = super().encode_fix(fix)
        if fix.heading_deg is None:
            return logs
        week, seconds = log_time(fix)
        named: Values = {name: number(getattr(fix, field), 3) for name, field in _FIX_FIELDS.items()}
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
