"""A plain record for an INS that computes its own solution, as the H-726 MAPS does. See docs/devices.md.

$MAPS,1,clock,time,status,lat,lon,height,vn,ve,vd,roll,pitch,yaw,rate x,rate y,rate z*hh    from the INS
$MAPU,1,P,time,lat,lon,height*hh      $MAPU,1,Z,time,,,*hh                                  to the INS
"""

from mrs.devices.codecs.base import INS_FIELDS, Codec, Decoder, Encoder, Now
from mrs.devices.codecs.framing import Counts, Framer, checksummed_text, xor_checksum
from mrs.devices.codecs.sentences import number, parse_number, sentence
from mrs.devices.timing.gps_time import is_utc
from mrs_messages.fields import POSITION
from mrs_messages.sensors import InsSolution, InsUpdate, Measurement

VERSION = "1"
_RECORD = checksummed_text(b"$", 2, xor_checksum)
_DECIMALS = (10, 10, 4, 4, 4, 4, 5, 5, 5, 6, 6, 6)


def _fields(frame: bytes) -> list[str]:
    return frame[1:-3].decode("ascii").split(",")


class MapsDecoder(Decoder):
    def __init__(self, settings: "MapsCodec", now: Now) -> None:
        super().__init__({_RECORD: self._record})

    def _record(self, frame: bytes) -> None:
        name, version, *fields = _fields(frame)
        if name != "MAPS":
            return
        if version != VERSION:
            self.problem = f"the INS sends version {version:.8} of the MAPS record, not version {VERSION}"
            raise ValueError(self.problem)
        clock, time_s, status, *values = fields
        if clock != ("U" if is_utc(float(time_s)) else "D"):
            raise ValueError("the time is not on the clock that is named")
        self.problem = None if status == "N" else "the INS is aligning or has failed"
        if status == "N":
            self.emit_ins(float(time_s), list(map(parse_number, values[: len(INS_FIELDS)])))

    def request(self, update: InsUpdate) -> bytes:
        place = (number(update.lat_deg, 10), number(update.lon_deg, 10), number(update.height_m, 4))
        return sentence(
            "MAPU", VERSION, "P" if update.kind == "position" else "Z", number(update.time_s, 4), *place
        )


class MapsEncoder(Encoder):
    def __init__(self, settings: "MapsCodec") -> None:
        super().__init__(settings)
        self._framer = Framer([_RECORD], Counts())

    def encode(self, message: Measurement) -> bytes:
        if not isinstance(message, InsSolution):
            return b""
        values = map(number, (getattr(message, name) for name in INS_FIELDS), _DECIMALS)
        clock = "U" if is_utc(message.time_s) else "D"
        return sentence("MAPS", VERSION, clock, number(message.time_s, 4), "N", *values)

    def answer(self, data: bytes) -> bytes:
        for _, frame in self._framer.feed(data):
            try:
                name, version, letter, *fields = _fields(frame)
                values = dict(zip(("time_s", *POSITION), map(parse_number, fields), strict=True))
                kind = {"P": "position", "Z": "zero_velocity"}[letter]
                if (name, version) == ("MAPU", VERSION):
                    self.updates.append(InsUpdate.model_validate({"kind": kind, **values}))
            except (ValueError, KeyError):
                continue  # a device ignores what it does not understand
        return b""


class MapsCodec(Codec):
    decoder_type = MapsDecoder
    encoder_type = MapsEncoder
    baud = 38400
    gives = (InsSolution,)
