"""Ashtech's $PASHR,CBN and $PASHR,POS, as from the Z-12, among NMEA sentences."""

from typing import Literal

from pydantic import Field

from mrs.devices.codecs.base import Now
from mrs.devices.codecs.gnss.nmea import NmeaDecoder, place, time_of_day
from mrs.devices.codecs.gnss.receiver import ReceiverCodec, ReceiverEncoder, ground_velocity, position_sigmas
from mrs.devices.codecs.sentences import number, parse_number, position_fields, sentence, time_field, zda
from mrs.units import KNOT_M_S
from mrs_messages.fields import POSITION_SIGMAS
from mrs_messages.sensors import FixKind, GnssFix

_POS_KINDS: dict[str, FixKind] = {
    "0": "single",
    "5": "dead_reckoning",
    **dict.fromkeys(("1", "9", "10"), "differential"),
    **dict.fromkeys(("2", "12", "22"), "rtk_float"),
    **dict.fromkeys(("3", "13", "23"), "rtk_fixed"),
}
# CBN's solution digits: the dimensions, then the method, and for carrier phase whether it is fixed.
_TWO_D, _THREE_D, _CARRIER = "1", "2", "2"
_CBN_KINDS: dict[str, FixKind] = {"00": "single", "10": "differential", "20": "rtk_float", "21": "rtk_fixed"}
_CBN_FIELDS = 22


class AshtechDecoder(NmeaDecoder):
    def __init__(self, settings: "AshtechCodec", now: Now) -> None:
        super().__init__(settings, now)
        self.own_sentences["PASHR"] = self._response

    def _response(self, fields: list[str]) -> None:
        if fields[0] == "CBN":
            self._cbn(fields[1:])
        elif fields[0] == "POS" and len(fields) > 16:  # a short POS is the base station's place
            self._pos(fields[1:])

    def _cbn(self, fields: list[str]) -> None:
        if len(fields) >= _CBN_FIELDS + 4:
            fields = _joined(fields)
        time_s, dimensions, method = time_of_day(fields[0]), fields[15][:1], fields[15][1:3]
        if time_s is None or dimensions not in (_TWO_D, _THREE_D):
            return self.add("CBN", 8, time_s, valid=False)
        values = place(*fields[4:8]) | position_sigmas(map(parse_number, fields[9:12]))
        values |= {
            "height_m": parse_number(fields[8]),
            "satellites": int(fields[2]),
            "two_d": dimensions == _TWO_D,
        }
        east, north, up = map(parse_number, fields[16:19])
        values |= {"vel_n_m_s": north, "vel_e_m_s": east, "vel_d_m_s": up and -up}
        values["sigma_vel_m_s"] = max(parse_number(sigma) or 0.0 for sigma in fields[19:22])
        kind = _CBN_KINDS[method if method[0] == _CARRIER else method[0] + "0"]
        return self.add("CBN", 8, time_s, valid=True, fix_kind=kind, **values)

    def _pos(self, fields: list[str]) -> None:
        kind, time_s = _POS_KINDS.get(fields[0]), time_of_day(fields[2])
        if time_s is None or kind is None or not fields[3]:
            return self.add("POS", 4, time_s, valid=False)
        values = place(*fields[3:7]) | {"height_m": parse_number(fields[7]), "satellites": int(fields[1])}
        values |= {"hdop": parse_number(fields[13]), "vdop": parse_number(fields[14])}
        track_deg, speed_knots = map(parse_number, fields[9:11])
        values |= ground_velocity(speed_knots and speed_knots * KNOT_M_S, track_deg)
        return self.add("POS", 4, time_s, valid=True, fix_kind=kind, **values)


def _joined(fields: list[str]) -> list[str]:
    """CBN in the Z-Family's layout, from the Z-12's, which puts commas within the time and the angles."""
    time = "".join(map(_two_digits, fields[:3]))
    lat, lon = fields[6] + _two_digits(fields[7]), fields[9] + _two_digits(fields[10])
    return [time, *fields[3:6], lat, fields[8], lon, *fields[11:]]


def _two_digits(text: str) -> str:
    whole, point, fraction = text.partition(".")
    return whole.zfill(2) + point + fraction if text else ""


class AshtechEncoder(ReceiverEncoder):
    """ZDA for the date, then CBN in the Z-Family's layout."""

    def encode_fix(self, fix: GnssFix) -> bytes:
        kind = next((digits for digits, name in _CBN_KINDS.items() if name == fix.fix_kind), "00")
        return zda(fix) + sentence(
            *("PASHR", "CBN", time_field(fix.time_s), "SITE", f"{fix.satellites or 8:02d}", "002.0"),
            *position_fields(fix.lat_deg, fix.lon_deg),
            number(fix.height_m, 4),
            *(number(getattr(fix, name), 3) for name in POSITION_SIGMAS),
            *("0.000", "0.000", "0.000", f"{_THREE_D}{kind}001"),
            *(number(value, 3) for value in (fix.vel_e_m_s, fix.vel_n_m_s, fix.vel_d_m_s and -fix.vel_d_m_s)),
            *[number(fix.sigma_vel_m_s, 3)] * 3,
        )


class AshtechCodec(ReceiverCodec):
    receiver_port: Literal["A", "B", "C", "D"] = "A"
    log_hz: float = Field(1.0, ge=0, le=10)

    decoder_type = AshtechDecoder
    encoder_type = AshtechEncoder
    baud = 9600

    def opening(self) -> tuple[bytes, ...]:
        if not self.log_hz:
            return ()
        port = self.receiver_port
        commands = (
            f"RCI,{1 / self.log_hz:.1f}",  # CBN comes at the recording interval, which starts as 20 s
            f"NME,ZDA,{port},ON",
            # Each OUT replaces the last. A Z-12 sends ZDA only if NMEA is named; later models lack that word.
            f"OUT,{port},CBN",
            f"OUT,{port},CBN,NMEA",
        )
        return tuple(f"$PASHS,{command}\r\n".encode() for command in commands)
