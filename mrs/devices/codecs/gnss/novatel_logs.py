"""The frames of NovAtel OEM4 to OEM7, and the scales of the IMUs whose raw counts they carry.

An ASCII log and its binary twin give the same list of values.
"""

import math
import re
import struct
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

from mrs.devices.codecs.framing import binary, checksummed_text, either, xor_checksum
from mrs.units import FOOT_M, STANDARD_GRAVITY_M_S2

MAX_BODY_BYTES = 32768
_LONG_HEADER = struct.Struct("<3sBHBBHHBBHIIHH")
_UNKNOWN_TIME, _FINE_STEERING = 20, 180

# Only the names that mean something here; any other becomes -1.
_ENUMS = {
    "SOL_COMPUTED": 0,
    "VALID": 0,
    "WGS84": 61,
    "NONE": 0,
    "FIXEDPOS": 1,
    "FIXEDHEIGHT": 2,
    "DOPPLER_VELOCITY": 8,
    "SINGLE": 16,
    "PSRDIFF": 17,
    "WAAS": 18,
    "SBAS": 18,
    "PROPAGATED": 19,
    "L1_FLOAT": 32,
    "IONOFREE_FLOAT": 33,
    "NARROW_FLOAT": 34,
    "L1_INT": 48,
    "WIDE_INT": 49,
    "NARROW_INT": 50,
    "INS_SBAS": 52,
    "INS_PSRSP": 53,
    "INS_PSRDIFF": 54,
    "INS_RTKFLOAT": 55,
    "INS_RTKFIXED": 56,
    "INS_HIGH_VARIANCE": 2,
    "INS_SOLUTION_GOOD": 3,
    "INS_SOLUTION_FREE": 6,
    "INS_ALIGNMENT_COMPLETE": 7,
}

_POSITION = "2I3dfI3fI2f2B"


@dataclass(frozen=True)
class LogLayout:
    """The leading fields of a log, as struct codes. In ASCII, the fields at `in_hex` are hexadecimal."""

    name: str
    codes: str
    body_bytes: int
    in_hex: tuple[int, ...] = ()

    def parse(self, fields: list[str]) -> list[Any]:
        codes = "".join(code * int(count or 1) for count, code in re.findall(r"(\d*)(\D)", self.codes))
        if len(fields) < len(codes):
            raise ValueError("too few fields")
        return [self._value(i, code, fields[i]) for i, code in enumerate(codes)]

    def _value(self, index: int, code: str, text: str) -> float:
        if index in self.in_hex:
            return int(text, 16)
        if code in "fd":
            return float(text)
        return int(text) if text.lstrip("-").isdigit() else _ENUMS.get(text, -1)


LAYOUTS = {
    42: LogLayout("BESTPOS", _POSITION, 72),
    1429: LogLayout("BESTGNSSPOS", _POSITION, 72),
    99: LogLayout("BESTVEL", "2I2f3d", 44),
    971: LogLayout("HEADING", "2I6f", 44),
    1335: LogLayout("HEADING2", "2I6f", 48),
    2042: LogLayout("DUALANTENNAHEADING", "2I6f", 44),
    268: LogLayout("RAWIMU", "IdI6i", 40, (2,)),
    325: LogLayout("RAWIMUS", "IdI6i", 40, (2,)),
    1461: LogLayout("RAWIMUX", "2BHdI6i", 40, (0, 4)),
    1462: LogLayout("RAWIMUSX", "2BHdI6i", 40, (0, 4)),
    507: LogLayout("INSPVA", "I10dI", 88),
    508: LogLayout("INSPVAS", "I10dI", 88),
    1465: LogLayout("INSPVAX", "2I3df6d9f", 126),
    231: LogLayout("MARKTIME", "i4dI", 40),
}
_IDS = {layout.name: number for number, layout in LAYOUTS.items()}


@dataclass(frozen=True)
class Log:
    """`week` is 0 until the receiver knows the time."""

    name: str
    week: int
    seconds: float
    values: list[Any]


def crc32(data: bytes) -> int:
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


def _long_size(header: bytes) -> int:
    body = int.from_bytes(header[8:10], "little")
    return header[3] + body + 4 if header[3] >= _LONG_HEADER.size and body <= MAX_BODY_BYTES else 0


def _oem3_size(header: bytes) -> int:
    size = int.from_bytes(header[8:], "little")
    return size if 12 <= size <= 4096 else 0


BINARY = either(
    binary(b"\xaa\x44\x11", 12, _oem3_size, lambda frame: xor_checksum(frame) == 0),  # only passed over
    binary(b"\xaa\x44\x12", 10, _long_size, lambda frame: crc32(frame) == 0),
    binary(b"\xaa\x44\x13", 4, lambda header: header[3] + 16, lambda frame: crc32(frame) == 0),
)
ASCII = checksummed_text(b"#%", 8, crc32)


def read_binary(frame: bytes) -> Log | None:
    """The log in a binary frame, or None for one of no use here."""
    if frame[2] == 0x11 or not (layout := LAYOUTS.get(int.from_bytes(frame[4:6], "little"))):
        return None
    if frame[2] == 0x13:
        start, (week, milliseconds) = 12, struct.unpack_from("<HI", frame, 6)
    elif frame[6] & 0x80:  # a reply to a command
        return None
    else:
        start, (week, milliseconds) = frame[3], struct.unpack_from("<HI", frame, 14)
        week = 0 if frame[13] == _UNKNOWN_TIME else week
    values = struct.unpack_from("<" + layout.codes, frame[start:-4])
    return Log(layout.name, week, milliseconds / 1000, list(values))


def read_ascii(frame: bytes) -> Log | None:
    """The log in a line, or None for one of no use here."""
    head, _, body = frame[1:-9].decode("ascii").partition(";")
    header = head.split(",")
    if (number := _IDS.get(header[0].removesuffix("A"))) is None:
        return None
    week, seconds = header[1:3] if frame.startswith(b"%") else header[5:7]
    layout = LAYOUTS[number]
    return Log(
        layout.name,
        0 if "UNKNOWN" in header[4:5] else int(week),
        float(seconds),
        layout.parse(body.split(",")),
    )


def write_binary(name: str, week: int, seconds: float, *values: float) -> bytes:
    """A frame with the long header."""
    layout = LAYOUTS[_IDS[name]]
    body = struct.pack("<" + layout.codes, *values).ljust(layout.body_bytes, b"\0")
    frame = _LONG_HEADER.pack(
        *(b"\xaa\x44\x12", _LONG_HEADER.size, _IDS[name], 0, 0x20, len(body), 0, 0),
        *(_FINE_STEERING, week, round(seconds * 1000), 0, 0, 0),
    )
    return frame + body + crc32(frame + body).to_bytes(4, "little")


class ImuType(NamedTuple):
    rate_hz: float
    angle_per_count_rad: float
    velocity_per_count_m_s: float


def _epson(rate_hz: float, deg_s: float, milli_g: float) -> ImuType:
    per_count = 2**-16 / rate_hz
    return ImuType(
        rate_hz, math.radians(deg_s) * per_count, milli_g * STANDARD_GRAVITY_M_S2 / 1000 * per_count
    )


# By NovAtel's type code.
IMU_TYPES = {
    **dict.fromkeys((1, 11, 5, 27, 20, 28), ImuType(100, 2**-33, 2**-27 * FOOT_M)),  # HG1700, HG1900, HG1930
    **dict.fromkeys((4, 12), ImuType(100, 2**-33, 2**-26 * FOOT_M)),  # HG1700 AG17, AG62
    58: ImuType(200, 2**-33, 2**-29),  # HG4930
    68: ImuType(100, 2**-33, 2**-29),
    69: ImuType(400, 2**-33, 2**-29),
    8: ImuType(200, 2**-19, 2**-14),  # LN-200
    13: ImuType(200, math.radians(0.1 * 2**-8 / 3600), 0.05 * 2**-15),  # iMAR FSAS
    **dict.fromkeys((16, 33), ImuType(200, 0.1 / (3600 * 256), 0.05 * 2**-15)),  # KVH CPT, 1750
    # ISA-100C, Litef µIMU. The rate is the OEM7 manual's; NovAtel's ROS driver has 100 Hz for the first.
    **dict.fromkeys((26, 52), ImuType(200, 1e-9, 2e-8)),
    31: ImuType(200, math.radians(720 * 2**-31), 200 * 2**-31),  # ADIS16488
    **dict.fromkeys((32, 56), ImuType(125, math.radians(2**-21), 2**-22)),  # STIM300
    41: _epson(125, 0.008, 0.2),  # G320N
    62: _epson(200, 0.008, 0.2),
    61: _epson(200, 0.0151515, 0.4),  # G370N
}
