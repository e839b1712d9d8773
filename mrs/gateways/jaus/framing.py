"""JAUS datagrams: SAE's JUDP (AS5669A), and the two framings of RA 3.3. The first byte tells which."""

import struct
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from mrs.gateways.jaus.messages import RA, SAE, U8, U16, Cursor, Dialect, MalformedError

FramingName = Literal["AS5669A", "JAUS01.0", "AS5669"]
Id = tuple[int, ...]
"""Subsystem, node and component; in RA, the instance too."""
NODE_MANAGER, GLOBAL_POSE, VELOCITY_STATE = 1, 38, 42
ALL = 255
"""As a part of an ID. SAE's subsystem has two bytes, and so a number of its own."""
ALL_SAE_SUBSYSTEMS = 65535

SocketAddress = tuple[Any, ...]

WANTS_ACK, NAK, ACK = 1, 2, 3
MAX_PACKETS = 32
"""In one datagram."""
MAX_PAYLOAD_BYTES = 4079
"""The most that fits one packet."""

_DIALECTS = {"AS5669A": SAE, "JAUS01.0": RA, "AS5669": RA}
_RA_PREFIX = b"JAUS01.0"
_RA_VERSION = 2
_RA_HEADER = struct.Struct("<HH4s4sHH")  # properties, code, destination, source, length and flags, sequence
_SAE_HEADER = struct.Struct("<BHBBBHBBH")  # type, size, properties, destination (3), source (3)
_SAE_OVERHEAD = _SAE_HEADER.size + 2


@dataclass(frozen=True)
class Packet:
    """A header and its payload: the message's code, then its body. An SAE ack has no payload."""

    framing: FramingName
    destination: Id
    source: Id
    payload: bytes
    sequence: int = 0
    priority: int = 1
    ack_nak: int = 0
    data_flags: int = 0
    broadcast: int = 0
    service_connection: int = 0

    @property
    def dialect(self) -> Dialect:
        return _DIALECTS[self.framing]


def unpack(datagram: bytes) -> list[Packet]:
    """The packets of a datagram. Raises MalformedError."""
    framing: FramingName
    if datagram.startswith(_RA_PREFIX):
        framing, cursor = "JAUS01.0", Cursor(datagram[len(_RA_PREFIX) :])
        return [_read_ra(cursor, framing)]
    if datagram[:1] not in (b"\x01", b"\x02"):
        raise MalformedError("not JAUS")
    cursor, packets = Cursor(datagram[1:]), []
    for _ in range(MAX_PACKETS):
        packets.append(_read_sae(cursor) if datagram[0] == 2 else _read_as5669(cursor))
        if not cursor.left:
            return [packet for packet in packets if packet]
    raise MalformedError(f"more than {MAX_PACKETS} packets in a datagram")


def pack(packets: Sequence[Packet]) -> bytes:
    """One datagram, of packets that share a framing."""
    if packets[0].framing == "AS5669A":
        return b"\x02" + b"".join(map(_write_sae, packets))
    messages = [_write_ra(packet) for packet in packets]
    if packets[0].framing == "JAUS01.0":
        return _RA_PREFIX + b"".join(messages)
    return b"\x01" + b"".join(struct.pack(">HH", 0, len(message)) + message for message in messages)


def _read_sae(cursor: Cursor) -> Packet | None:
    kind, size = U8.read(cursor), U16.read(cursor)
    if size < _SAE_OVERHEAD:
        raise MalformedError("a packet is shorter than its header")
    data = bytes(3) + cursor.take(size - 3)
    if kind:  # header compression, which implementations do not agree on
        return None
    _, _, properties, *ids = _SAE_HEADER.unpack_from(data)
    return Packet(
        "AS5669A",
        destination=tuple(reversed(ids[:3])),
        source=tuple(reversed(ids[3:])),
        payload=data[_SAE_HEADER.size : -2],
        sequence=int.from_bytes(data[-2:], "little"),
        priority=properties & 3,
        broadcast=properties >> 2 & 3,
        ack_nak=properties >> 4 & 3,
        data_flags=properties >> 6,
    )


def _write_sae(packet: Packet) -> bytes:
    properties = packet.priority | packet.broadcast << 2 | packet.ack_nak << 4 | packet.data_flags << 6
    size = _SAE_OVERHEAD + len(packet.payload)
    header = _SAE_HEADER.pack(0, size, properties, *packet.destination[::-1], *packet.source[::-1])
    return header + packet.payload + U16.write(packet.sequence)


def _read_as5669(cursor: Cursor) -> Packet | None:
    compression, size = struct.unpack(">HH", cursor.take(4))
    message = Cursor(cursor.take(size))
    return None if compression else _read_ra(message, "AS5669")


def _read_ra(cursor: Cursor, framing: FramingName) -> Packet:
    properties, code, destination, source, control, sequence = _RA_HEADER.unpack(cursor.take(_RA_HEADER.size))
    return Packet(
        framing,
        destination=tuple(destination[::-1]),
        source=tuple(source[::-1]),
        payload=U16.write(code) + cursor.take(control & 0xFFF),
        sequence=sequence,
        priority=properties & 15,
        ack_nak=properties >> 4 & 3,
        service_connection=properties >> 6 & 1,
        data_flags=control >> 12,
    )


def _write_ra(packet: Packet) -> bytes:
    properties = packet.priority | packet.ack_nak << 4 | packet.service_connection << 6 | _RA_VERSION << 8
    code, body = int.from_bytes(packet.payload[:2], "little"), packet.payload[2:]
    ids = bytes(packet.destination[::-1]), bytes(packet.source[::-1])
    return (
        _RA_HEADER.pack(properties, code, *ids, len(body) | packet.data_flags << 12, packet.sequence) + body
    )


class Joiner:
    """Joins SAE fragments, which have consecutive numbers. RA's are dropped: no request is that large."""

    MAX_SENDERS = 8
    MAX_BYTES = 16_384
    _FIRST, _LAST = 1, 3

    def __init__(self) -> None:
        self._begun: dict[Hashable, Packet] = {}

    def feed(self, packet: Packet, sender: Hashable) -> Packet | None:
        """The whole message, once this packet completes one."""
        if not packet.data_flags:
            return packet
        if packet.dialect is RA:
            return None
        before = self._begun.pop(sender, None)
        if packet.data_flags != self._FIRST:
            if before is None or packet.sequence != (before.sequence + 1) % 65536:
                return None
            packet = replace(packet, payload=before.payload + packet.payload)
        if len(packet.payload) > self.MAX_BYTES:
            return None
        if packet.data_flags == self._LAST:
            return replace(packet, data_flags=0)
        if len(self._begun) >= self.MAX_SENDERS:
            del self._begun[next(iter(self._begun))]
        self._begun[sender] = packet
        return None


class Peer(NamedTuple):
    """A client, and the one of our components that it addressed."""

    address: SocketAddress
    framing: FramingName
    id: Id
    component: int

    @property
    def dialect(self) -> Dialect:
        return _DIALECTS[self.framing]

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.id))} at {self.address[0]}"
