"""How messages travel between components.

A frame is the topic's name, a zero byte, and one msgpack array: the sender's ID, the sequence number of
the first message, and the messages as maps. The zero byte keeps a subscription to `ins` from matching
`ins_update`. Messages published in one turn of the event loop share a frame.
"""

from typing import Any

import msgpack

MAX_MESSAGE_BYTES = 256 * 1024
BATCH_BYTES = 16 * 1024
MAX_FRAME_BYTES = MAX_MESSAGE_BYTES + 2 * BATCH_BYTES


def _plain(value: Any) -> Any:
    """The fields of a nested message."""
    return value.__dict__


_packer = msgpack.Packer(default=_plain)
pack = _packer.pack
"""Pack a map of fields. For the event loop's thread only."""


def prefix(topic: str) -> bytes:
    """What every frame of a topic begins with."""
    return topic.encode() + b"\0"


def join(head: bytes, sender: int, sequence: int, packed: list[bytes]) -> bytes:
    """A frame of messages that are already packed."""
    return b"".join((head, _packer.pack_array_header(2 + len(packed)), pack(sender), pack(sequence), *packed))


def unpack(data: bytes) -> Any:
    """Decode bytes from anyone. Raises ValueError if they are too many or not msgpack."""
    if len(data) > MAX_FRAME_BYTES:
        raise ValueError(f"{len(data)} bytes are over the limit of {MAX_FRAME_BYTES}")
    try:
        return msgpack.unpackb(data)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise ValueError("it is not msgpack") from None


def split(body: bytes) -> tuple[int, int, list[Any]]:
    """The sender, first sequence number and maps of what follows the zero byte. Raises ValueError."""
    match unpack(body):
        case [int(sender), int(sequence), *maps] if 0 <= sender <= 255:
            return sender, sequence, maps
    raise ValueError("it is not a frame of messages")
