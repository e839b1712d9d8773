"""The messages of SAE JAUS and of the Reference Architecture 3.3: kinds of field, then codes and layouts.

Integers are little-endian, and nothing is padded.
"""

from dataclasses import dataclass
from math import pi
from typing import Any, NamedTuple, Protocol

REPORT_OFFSET = 0x2000
"""A report's code is that of its query plus this."""

Fields = dict[str, Any]


class MalformedError(ValueError):
    """Bytes that are not the message that they claim to be."""


class Cursor:
    """A place in a message's body."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def take(self, size: int) -> bytes:
        if size > self.left:
            raise MalformedError("the message is cut short")
        self._at += size
        return self._data[self._at - size : self._at]


class FieldKind(Protocol):
    def read(self, cursor: Cursor) -> Any: ...
    def write(self, value: Any) -> bytes: ...


@dataclass(frozen=True)
class Integer:
    size: int
    signed: bool = False

    def read(self, cursor: Cursor) -> int:
        return int.from_bytes(cursor.take(self.size), "little", signed=self.signed)

    def write(self, value: int) -> bytes:
        return value.to_bytes(self.size, "little", signed=self.signed)


U8, U16, U32 = Integer(1), Integer(2), Integer(4)
I16, I32 = Integer(2, signed=True), Integer(4, signed=True)


@dataclass(frozen=True)
class Scaled:
    """A real number from `low` to `high`, spread over an integer's range. Others are clamped."""

    count: Integer
    low: float
    high: float

    @property
    def step(self) -> float:
        # A signed integer leaves its most negative count unused, so that the middle is exact.
        return (self.high - self.low) / (256**self.count.size - (2 if self.count.signed else 1))

    @property
    def _at_zero(self) -> float:
        return (self.high + self.low) / 2 if self.count.signed else self.low

    def read(self, cursor: Cursor) -> float:
        return self._at_zero + self.count.read(cursor) * self.step

    def write(self, value: float) -> bytes:
        return self.count.write(round((min(max(value, self.low), self.high) - self._at_zero) / self.step))


class Text:
    """A length byte, and that many characters."""

    def read(self, cursor: Cursor) -> str:
        return cursor.take(U8.read(cursor)).decode("latin-1")

    def write(self, value: str) -> bytes:
        return U8.write(len(value)) + value.encode("latin-1")


class Text80:
    """Eighty bytes, filled up with NULs. Some senders stop at the first."""

    def read(self, cursor: Cursor) -> str:
        return cursor.take(min(80, cursor.left)).partition(b"\0")[0].decode("latin-1")

    def write(self, value: str) -> bytes:
        return value.encode("latin-1")[:79].ljust(80, b"\0")


class Blob:
    """A message within a message, after its length."""

    def read(self, cursor: Cursor) -> bytes:
        return cursor.take(U32.read(cursor))

    def write(self, value: bytes) -> bytes:
        return U32.write(len(value)) + value


class TimeStamp:
    """The day of the month and the time of day, UTC, as bit fields."""

    _PARTS = (("millisecond", 0, 10), ("second", 10, 6), ("minute", 16, 6), ("hour", 22, 5), ("day", 27, 5))

    def read(self, cursor: Cursor) -> dict[str, int]:
        packed = U32.read(cursor)
        return {name: packed >> shift & (1 << bits) - 1 for name, shift, bits in self._PARTS}

    def write(self, value: dict[str, int]) -> bytes:
        return U32.write(sum(value[name] << shift for name, shift, _ in self._PARTS))


@dataclass(frozen=True)
class Many:
    """A count byte, and that many items."""

    item: FieldKind

    def read(self, cursor: Cursor) -> list[Any]:
        return [self.item.read(cursor) for _ in range(U8.read(cursor))]

    def write(self, value: list[Any]) -> bytes:
        return U8.write(len(value)) + b"".join(map(self.item.write, value))


class Record:
    """Named fields in order. One given as (bit, field) is there if that bit of the presence vector is set."""

    def __init__(
        self, presence: Integer | None = None, /, **fields: FieldKind | tuple[int, FieldKind]
    ) -> None:
        self._presence = presence
        self.fields = {name: f[1] if isinstance(f, tuple) else f for name, f in fields.items()}
        self.masks = {name: 1 << f[0] for name, f in fields.items() if isinstance(f, tuple)}
        # An unknown field that lies ahead of known ones would shift them.
        known = sum(self.masks.values())
        self._unreadable = (1 << known.bit_length()) - 1 & ~known

    def read(self, cursor: Cursor) -> Fields:
        vector = self._presence.read(cursor) if self._presence else 0
        if vector & self._unreadable:
            raise MalformedError("the message has optional fields that are not supported")
        return {
            name: field.read(cursor)
            for name, field in self.fields.items()
            if name not in self.masks or vector & self.masks[name]
        }

    def write(self, value: Fields) -> bytes:
        vector = sum(mask for name, mask in self.masks.items() if name in value)
        head = self._presence.write(vector) if self._presence else b""
        present = (name for name in self.fields if name in value or name not in self.masks)
        return head + b"".join(self.fields[name].write(value[name]) for name in present)


class JausMessage(NamedTuple):
    """A message without its header."""

    name: str
    fields: Fields


class Dialect:
    """A table of messages. A payload is a message's code, then its body."""

    def __init__(self, messages: dict[str, tuple[int, Record]]) -> None:
        self.codes = {name: code for name, (code, _) in messages.items()}
        self.layouts = {name: layout for name, (_, layout) in messages.items()}
        self.names = {code: name for name, code in self.codes.items()}

    def encode(self, message: JausMessage) -> bytes:
        return U16.write(self.codes[message.name]) + self.layouts[message.name].write(message.fields)

    def decode(self, payload: bytes) -> JausMessage:
        cursor = Cursor(payload)
        code = U16.read(cursor)
        if code not in self.names:
            raise MalformedError(f"message {code:04X} is not supported")
        return JausMessage(self.names[code], self.layouts[self.names[code]].read(cursor))


def _sensor_record(**fields: FieldKind) -> Record:
    """All fields are optional, in the order of their bits, and a time stamp is the last."""
    fields["time"] = TimeStamp()
    return Record(U16, **{name: (bit, field) for bit, (name, field) in enumerate(fields.items())})


def _global_pose(wide: Integer, angle: Integer) -> Record:
    return _sensor_record(
        lat_deg=Scaled(wide, -90, 90),
        lon_deg=Scaled(wide, -180, 180),
        alt_m=Scaled(wide, -10000, 35000),
        position_rms_m=Scaled(U32, 0, 100),
        **dict.fromkeys(("roll_rad", "pitch_rad", "yaw_rad"), Scaled(angle, -pi, pi)),
        attitude_rms_rad=Scaled(U16, 0, pi),
    )


def _velocity_state(velocity: Scaled, rate: Scaled) -> Record:
    return _sensor_record(
        **dict.fromkeys(("vx_mps", "vy_mps", "vz_mps"), velocity),
        velocity_rms_mps=Scaled(U32, 0, 100),
        **dict.fromkeys(("roll_rate_radps", "pitch_rate_radps", "yaw_rate_radps"), rate),
        rate_rms_radps=Scaled(U16, 0, pi),
    )


_EMPTY = Record()
_RATE = Scaled(U16, 0, 1092)
_SERVICES = Many(Record(uri=Text(), major=U8, minor=U8))
_MESSAGES = Many(Record(code=U16, presence_vector=U32))
_CONNECTION = Record(code=U16, connection_id=U8)


def _nodes(component: FieldKind) -> Record:
    return Record(nodes=Many(Record(node=U8, components=Many(component))))


_BOTH = {
    "SetAuthority": (0x0001, Record(authority=U8)),
    "Shutdown": (0x0002, _EMPTY),
    "Standby": (0x0003, _EMPTY),
    "Resume": (0x0004, _EMPTY),
    "Reset": (0x0005, _EMPTY),
    "SetEmergency": (0x0006, Record(emergency_code=U16)),
    "ClearEmergency": (0x0007, Record(emergency_code=U16)),
    "RequestControl": (0x000D, Record(authority=U8)),
    "ReleaseControl": (0x000E, _EMPTY),
    "ConfirmControl": (0x000F, Record(response_code=U8)),
    "QueryAuthority": (0x2001, _EMPTY),
    "QueryStatus": (0x2002, _EMPTY),
    "QueryControl": (0x200D, _EMPTY),
    "QueryHeartbeatPulse": (0x2202, _EMPTY),
    "QueryGlobalPose": (0x2402, Record(presence_vector=U16)),
    "QueryVelocityState": (0x2404, Record(presence_vector=U16)),
    "QueryIdentification": (0x2B00, Record(query_type=U8)),
    "QueryConfiguration": (0x2B01, Record(query_type=U8)),
    "ReportAuthority": (0x4001, Record(authority=U8)),
    "ReportHeartbeatPulse": (0x4202, _EMPTY),
    "ReportConfiguration": (0x4B01, _nodes(Record(component=U8, instance=U8))),
}

SAE = Dialect(
    _BOTH
    | {
        "RejectControl": (0x0010, Record(response_code=U8)),
        "CreateEvent": (0x01F0, Record(request_id=U8, event_type=U8, rate_hz=_RATE, query=Blob())),
        "UpdateEvent": (
            0x01F1,
            Record(request_id=U8, event_type=U8, rate_hz=_RATE, event_id=U8, query=Blob()),
        ),
        "CancelEvent": (0x01F2, Record(request_id=U8, event_id=U8)),
        "ConfirmEventRequest": (0x01F3, Record(request_id=U8, event_id=U8, rate_hz=_RATE)),
        "RejectEventRequest": (
            0x01F4,
            Record(U8, request_id=U8, response_code=(0, U8), error_message=(1, Text80())),
        ),
        "RegisterServices": (0x0B00, Record(services=_SERVICES)),
        "QueryTimeout": (0x2003, _EMPTY),
        "QueryServices": (0x2B03, _nodes(U8)),
        "ReportStatus": (0x4002, Record(status=U8, reserved=U32)),
        "ReportTimeout": (0x4003, Record(timeout_s=U8)),
        "ReportControl": (0x400D, Record(subsystem=U16, node=U8, component=U8, authority=U8)),
        "Event": (0x41F1, Record(event_id=U8, event_sequence=U8, report=Blob())),
        "ReportGlobalPose": (0x4402, _global_pose(U32, U16)),
        "ReportVelocityState": (
            0x4404,
            _velocity_state(Scaled(U32, -327.68, 327.67), Scaled(U16, -32.768, 32.767)),
        ),
        "ReportIdentification": (0x4B00, Record(query_type=U8, type=U16, identification=Text())),
        "ReportServices": (0x4B03, _nodes(Record(component=U8, instance=U8, services=_SERVICES))),
    }
)

RA = Dialect(
    _BOTH
    | {
        "CreateServiceConnection": (0x0008, Record(code=U16, rate_hz=_RATE, presence_vector=U32)),
        "ConfirmServiceConnection": (
            0x0009,
            Record(code=U16, connection_id=U8, rate_hz=_RATE, response_code=U8),
        ),
        "ActivateServiceConnection": (0x000A, _CONNECTION),
        "SuspendServiceConnection": (0x000B, _CONNECTION),
        "TerminateServiceConnection": (0x000C, _CONNECTION),
        "RejectControl": (0x0010, _EMPTY),
        "CreateEvent": (
            0x01F0,
            Record(
                U8,
                request_id=U8,
                code=U16,
                event_type=U8,
                minimum_rate_hz=(5, _RATE),
                rate_hz=(6, _RATE),
                query=(7, Blob()),
            ),
        ),
        "CancelEvent": (0x01F2, Record(U8, request_id=U8, code=(0, U16), event_id=(1, U8))),
        "ConfirmEventRequest": (
            0x01F3,
            Record(U8, request_id=U8, code=U16, event_id=U8, rate_hz=(0, _RATE), response_code=U8),
        ),
        "QueryServices": (0x2B03, _EMPTY),
        "ReportStatus": (0x4002, Record(status=U8, secondary_status=U32)),
        "ReportControl": (0x400D, Record(subsystem=U8, node=U8, component=U8, instance=U8, authority=U8)),
        "Event": (0x41F1, Record(event_id=U8, code=U16, event_sequence=U8, report=Blob())),
        "ReportGlobalPose": (0x4402, _global_pose(I32, I16)),
        "ReportVelocityState": (
            0x4404,
            _velocity_state(Scaled(I32, -65.534, 65.534), Scaled(I16, -32.767, 32.767)),
        ),
        "ReportIdentification": (
            0x4B00,
            Record(query_type=U8, authority=U8, type=U16, identification=Text80()),
        ),
        "ReportServices": (
            0x4B03,
            Record(services=Many(Record(type=U16, inputs=_MESSAGES, outputs=_MESSAGES))),
        ),
    }
)
