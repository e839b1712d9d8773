"""How messages travel between components.

A frame is the topic's name, a zero byte, and one msgpack array: the sender's ID, the sequence number of
the first message, the names of the fields as one text, and an array of the messages' values, one message
after another. The zero byte keeps a subscription to `ins` from matching `ins_update`. Messages published
in a burst share a frame. On a latched topic the sequence number is a stamp, which rises across senders
and restarts.
"""

import secrets
import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgpack
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

MAX_FRAME_BYTES = 256 * 1024
BATCH_MESSAGES = 128
RECALL = b"\xfe"  # no text in UTF-8 has this byte
_TOKEN_BYTES = 8


def _plain(value: Any) -> Any:
    """What msgpack lacks, in a form that pydantic reads back: a nested message, an enum, a date, a set."""
    return value.__dict__ if isinstance(value, BaseModel) else to_jsonable_python(value)


_packer = msgpack.Packer(default=_plain)
pack = _packer.pack
"""Pack a value. For the event loop's thread only."""


def pack_anywhere(value: Any) -> bytes:
    """As `pack`, from any thread."""
    return msgpack.packb(value, default=_plain)


class Latch(NamedTuple):
    """The last message of a latched topic. `body` is its frame, after the zero byte."""

    sender: int
    stamp: int
    body: bytes


def prefix(topic: str) -> bytes:
    """What every frame of a topic begins with."""
    return topic.encode() + b"\0"


def recall_token(topic: str) -> bytes:
    """A subscription like no other, to which all who hold a latched topic's last message send that.

    A socket that connects late repeats its subscriptions in byte order, so this follows the topic's own.
    """
    return RECALL + secrets.token_hex(_TOKEN_BYTES).encode() + prefix(topic)


def recalled_topic(token: bytes) -> str:
    return token[len(RECALL) + 2 * _TOKEN_BYTES : -1].decode(errors="replace")


def join(head: bytes, sender: int, sequence: int, names: str, values: Sequence[Any]) -> bytes:
    """A frame. `names` are those of one message's values, with commas between."""
    return head + pack((sender, sequence, names, values))


def size_of(message: BaseModel) -> int:
    """About how many bytes a message takes on its way."""
    return len(pack(message))


def unpack(data: bytes) -> Any:
    """Decode bytes from anyone. Raises ValueError if they are too many or not msgpack."""
    if len(data) > MAX_FRAME_BYTES:
        raise ValueError(f"{len(data)} bytes are over the limit of {MAX_FRAME_BYTES}")
    try:
        return msgpack.unpackb(data, strict_map_key=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise ValueError("it is not msgpack") from None


def split(body: bytes) -> tuple[int, int, tuple[str, ...], list[Any], int]:
    """From after the zero byte: the sender, first sequence number, names, values, and count of messages.

    Raises ValueError.
    """
    frame = unpack(body)
    if type(frame) is list and tuple(map(type, frame)) == (int, int, str, list):
        sender, sequence, text, values = frame
        names = _names(text)
        count, rest = divmod(len(values), len(names))
        if 0 <= sender <= 255 and count <= BATCH_MESSAGES and not rest:
            return sender, sequence, names, values, count
    raise ValueError("it is not a frame of messages")


@lru_cache(maxsize=64)
def _names(text: str) -> tuple[str, ...]:
    return tuple(map(sys.intern, text.split(",")))
