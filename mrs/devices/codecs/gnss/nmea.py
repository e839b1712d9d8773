"""NMEA 0183, from any talker."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from pynmeagps import GET, NMEAMessage, NMEAMessageError, NMEATypeError

from mrs.devices.codecs import sentences
from mrs.devices.codecs.base import Decoder, Now, Reader, ignore_frame
from mrs.devices.codecs.framing import Framing, binary, checksummed_text, crc24q, xor_checksum
from mrs.devices.codecs.gnss.receiver import (
    ReceiverCodec,
    ReceiverDecoder,
    ReceiverEncoder,
    Values,
    ground_velocity,
    sea_level,
)
from mrs.devices.codecs.sentences import parse_number
from mrs.devices.timing.gps_time import day_seconds, midnight_s
from mrs.units import KNOT_M_S
from mrs_messages.sensors import FixKind, GnssFix

SENTENCE = checksummed_text(b"$!", 2, xor_checksum)
# RTCM 3 frames share a receiver's line, and are passed over.
RTCM = binary(b"\xd3", 3, lambda h: 6 + int.from_bytes(h[1:]) if h[1] < 4 else 0, lambda f: crc24q(f) == 0)

# Not here, and so no fix: 0 none, 7 entered by hand, 8 simulated.
_QUALITIES = {quality: kind for kind, (qualities, _) in sentences.FIX_CODES.items() for quality in qualities}
# Best first, since GNS has a letter for each constellation.
_MODES = {letter: kind for kind, (_, letters) in sentences.FIX_CODES.items() for letter in letters}
_TIME = re.compile(r"(\d\d)(\d\d)(\d\d(?:\.\d*)?)").fullmatch
_ANGLE = re.compile(r"(\d{0,3})([0-5]\d(?:\.\d*)?|60\.0*)").fullmatch


def time_of_day(text: str) -> float | None:
    """Seconds from `hhmmss.ss`, a leap second included."""
    if not text:
        return None
    if not (found := _TIME(text)):
        raise ValueError("not a time")
    return day_seconds(int(found[1]), int(found[2]), float(found[3]))


def place(lat: str, north_south: str, lon: str, east_west: str) -> Values:
    """Latitude and longitude from degrees and minutes. Stricter than pynmeagps, which takes 99 minutes."""

    def degrees(text: str) -> float:
        if not (found := _ANGLE(text)):
            raise ValueError("not an angle")
        return int(found[1] or 0) + float(found[2]) / 60

    return {
        "lat_deg": degrees(lat) * {"N": 1, "S": -1}[north_south],
        "lon_deg": degrees(lon) * {"E": 1, "W": -1}[east_west],
    }


class _Fields:
    """A sentence's fields by pynmeagps's names, with None for the empty and the missing."""

    def __init__(self, kind: str, fields: list[str]) -> None:
        try:
            self._parsed = NMEAMessage("GN", kind, GET, payload=fields, checksum="")
        except (NMEAMessageError, NMEATypeError) as error:
            raise ValueError(error) from error

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._parsed, name, "")
        return None if value == "" else value


class NmeaDecoder(ReceiverDecoder):
    """Also the base of the receivers that add logs of their own to NMEA's."""

    def __init__(
        self, settings: ReceiverCodec, now: Now, others: Mapping[Framing, Reader] | None = None
    ) -> None:
        super().__init__({SENTENCE: self._sentence, RTCM: ignore_frame, **(others or {})}, settings, now)
        self.own_sentences: dict[str, Callable[[list[str]], None]] = {}
        self._standard = {
            "GGA": self._gga,
            "RMC": self._rmc,
            "GNS": self._gns,
            "GLL": self._gll,
            "GST": self._gst,
            "GSA": self._gsa,
            "VTG": self._vtg,
            "ZDA": self._zda,
            "HDT": self._hdt,
            "THS": self._ths,
        }

    def _sentence(self, frame: bytes) -> None:
        name, *fields = frame[1:-3].decode("ascii").replace(" ", "").split(",")
        standard = None if name.startswith("P") else self._standard.get(name[2:])
        if read := self.own_sentences.get(name, standard):
            read(fields)

    def _position(
        self, name: str, rank: int, time_s: float | None, kind: FixKind | None, where: list[str], **more: Any
    ) -> None:
        if name != "GLL":
            self.secondary_messages = frozenset({"GLL"})
        if kind is None or time_s is None or not (where[0] and where[2]):
            self.add(name, rank, time_s, valid=False, void_utc_s=more.get("void_utc_s"))
        else:
            self.add(name, rank, time_s, **{"valid": True, "fix_kind": kind, **place(*where), **more})

    def _gga(self, fields: list[str]) -> None:
        gga = _Fields("GGA", fields[:12])  # station ids are not always the numbers that pynmeagps wants
        more = {"satellites": gga.numSV, "hdop": gga.HDOP, **sea_level(gga.alt, gga.sep)}
        self._position("GGA", 5, time_of_day(fields[0]), _QUALITIES.get(gga.quality), fields[1:5], **more)

    def _gns(self, fields: list[str]) -> None:
        gns = _Fields("GNS", fields[:10])
        kind = next((kind for letter, kind in _MODES.items() if letter in (gns.posMode or "")), None)
        more = {"satellites": gns.numSV, "hdop": gns.HDOP, **sea_level(gns.alt, gns.sep)}
        if fields[1] or not kind:  # with a mode but no place, it only adds one constellation's details
            self._position("GNS", 4, time_of_day(fields[0]), kind, fields[1:5], **more)

    def _rmc(self, fields: list[str]) -> None:
        rmc = _Fields("RMC", [*fields[:8], "", "", "", *fields[11:12]])
        kind = _MODES.get(rmc.posMode or "A") if rmc.status in ("A", "D") else None
        time_s, utc_s = time_of_day(fields[0]), None
        if time_s is not None and (date := fields[8]) and (date.strip("0") and (kind or date.isdigit())):
            year = 1980 + (int(date[4:]) - 80) % 100 if date.isdigit() and len(date) == 6 else 0
            utc_s = self.calendar.in_era(midnight_s(year, int(date[2:4]), int(date[:2])) + time_s)
        if kind:
            velocity = ground_velocity(rmc.spd and rmc.spd * KNOT_M_S, rmc.cog)
            if not rmc.posMode:  # before NMEA 2.3 it did not say which kind
                velocity["fix_kind"] = None
            self._position("RMC", 3, utc_s or time_s, kind, fields[2:6], **velocity)
        else:  # its date counts only if another sentence gives this same epoch a fix
            self._position("RMC", 3, time_s, None, fields[2:6], void_utc_s=utc_s)

    def _gll(self, fields: list[str]) -> None:
        gll = _Fields("GLL", fields)
        if len(fields) > 5:  # before NMEA 2.0 it had neither time nor status
            kind = _MODES.get(gll.posMode or "A") if gll.status == "A" else None
            self._position("GLL", 2, time_of_day(fields[4]), kind, fields[:4])

    def _gst(self, fields: list[str]) -> None:
        gst = _Fields("GST", fields)
        self.add(
            "GST",
            5,
            time_of_day(fields[0]),
            sigma_n_m=gst.stdLat,
            sigma_e_m=gst.stdLong,
            sigma_d_m=gst.stdAlt,
        )

    def _gsa(self, fields: list[str]) -> None:
        # Makers vary the number of satellite fields, so the DOPs are found from the end.
        dops = fields[-4:-1] if len(fields) > 17 and "." not in fields[-1] else fields[-3:]
        self.add(
            "GSA", 1, None, two_d=fields[1] == "2", hdop=parse_number(dops[1]), vdop=parse_number(dops[2])
        )

    def _vtg(self, fields: list[str]) -> None:
        if len(fields) < 8:  # before NMEA 2.0 it had no unit letters
            fields = [fields[0], "T", fields[1], "M", fields[2], "N", fields[3], "K"]
        vtg = _Fields("VTG", fields)
        speed_m_s = vtg.sogn and vtg.sogn * KNOT_M_S if vtg.sogk is None else vtg.sogk / 3.6
        self.add("VTG", 1, None, **(ground_velocity(speed_m_s, vtg.cogt) if vtg.posMode != "N" else {}))

    def _zda(self, fields: list[str]) -> None:
        zda = _Fields("ZDA", fields[:4])
        if (time_s := time_of_day(fields[0])) is not None and zda.year and zda.month and zda.day:
            year = zda.year if zda.year > 99 else 1980 + (zda.year - 80) % 100
            self.date_hint_s = self.calendar.in_era(midnight_s(year, zda.month, zda.day) + time_s)

    def _hdt(self, fields: list[str]) -> None:
        self.add("HDT", 1, None, heading_deg=_Fields("HDT", fields).headingT)

    def _ths(self, fields: list[str]) -> None:
        ths = _Fields("THS", fields)
        self.add("THS", 2, None, heading_deg=ths.headt if ths.mi in ("A", "D") else None)


class NmeaEncoder(ReceiverEncoder):
    def encode_fix(self, fix: GnssFix) -> bytes:
        epoch = sentences.rmc(fix) + sentences.gga(fix) + sentences.gst(fix)
        return epoch if fix.heading_deg is None else epoch + sentences.hdt(fix)


class NmeaCodec(ReceiverCodec):
    encoder_type = NmeaEncoder
    baud = 9600

    def decoder(self, now: Now = None) -> Decoder:
        from mrs.devices.codecs.gnss.ubx import UbxDecoder  # many NMEA receivers mix UBX in

        return UbxDecoder(self, now)
