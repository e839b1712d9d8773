"""The sending half of a bus."""

import asyncio
import time
from collections.abc import Callable, Collection, Sequence
from operator import itemgetter
from typing import Any

import anyio
import zmq

from mrs.bus import wire
from mrs.bus.drained import Drained
from mrs.bus.endpoints import HIGH_WATER_FRAMES
from mrs.bus.network import Socket
from mrs.bus.wire import BATCH_MESSAGES
from mrs_messages import Message
from mrs_messages.topics import M, Topic

_LINGER_MS = 500
_BURST_S = 60e-6
_MORE = int(zmq.SNDMORE)


class _Channel:
    """One topic's messages of one class."""

    def __init__(self, topic: str, kind: type[Message], count: int) -> None:
        self.kind, self.count, self.head = kind, count, wire.prefix(topic)
        self.is_large = False
        """Its last message was too large to gain from a batch."""
        self.names, self.width = ",".join(kind.model_fields), len(kind.model_fields)
        self.values: Callable[[dict[str, Any]], Sequence[Any]] = (
            itemgetter(*kind.model_fields) if self.width > 1 else lambda fields: [fields.get(self.names)]
        )


class Outbox:
    """Numbers and sends messages. One leaves at once; those on its heels leave together."""

    def __init__(
        self, context: zmq.Context[Socket], address: str, sender: int, latches: dict[str, wire.Latch]
    ) -> None:
        self.oversized = 0
        self._sender, self._latches = sender, latches
        self._loop = asyncio.get_running_loop()
        self._wanted: set[bytes] = set()
        self._changed = anyio.Event()
        self._channels: dict[str, _Channel] = {}
        self._burst_until_s = 0.0
        # The batch being gathered: its channel, its first sequence number, and its messages' values.
        self._channel: _Channel | None = None
        self._first = 0
        self._values: list[Any] = []
        socket = context.socket(zmq.XPUB)
        socket.sndhwm = HIGH_WATER_FRAMES
        socket.xpub_verbose = True  # a recall is repeated after a link was cut
        socket.bind(address)
        self._drained = Drained(socket, self._note_subscription)

    def publish(self, topic: Topic[M], message: M) -> int:
        """Send without waiting, and give its sequence number. A subscriber whose queue is full misses it."""
        channel = self._channels.get(topic.name)
        if channel is None or type(message) is not channel.kind:
            channel = self._open_channel(topic, message)
        sequence = channel.count
        channel.count = sequence + 1
        if topic.latched:
            return self._latch(topic.name, channel, message)
        if channel is self._channel and sequence - self._first < BATCH_MESSAGES:
            self._values += channel.values(message.__dict__)
        elif channel.head not in self._wanted:
            pass
        elif channel.is_large or (self._channel is None and time.monotonic() > self._burst_until_s):
            self._flush()
            self._send(channel, sequence, channel.values(message.__dict__))
            self._drained.drain()
            self._burst_until_s = time.monotonic() + _BURST_S
        else:
            if self._channel is None:
                self._loop.call_soon(self._end_turn)
            self._flush()
            self._channel, self._first, self._values = channel, sequence, [*channel.values(message.__dict__)]
        return sequence

    def _latch(self, name: str, channel: _Channel, message: Message) -> int:
        stamp = max(time.time_ns(), self._latches[name].stamp + 1 if name in self._latches else 0)
        body, buffers, size = wire.join(self._sender, stamp, channel.names, channel.values(message.__dict__))
        if size > wire.MAX_FRAME_BYTES:
            self.oversized += 1
            return stamp
        self._latches[name] = wire.Latch(self._sender, stamp, body, buffers)
        self._flush()
        self._send_parts(channel.head, body, buffers)
        self._drained.drain()
        return stamp

    def is_wanted(self, topic: Topic[Any]) -> bool:
        return wire.prefix(topic.name) in self._wanted

    @property
    def published(self) -> dict[str, int]:
        return {name: channel.count for name, channel in self._channels.items()}

    def _open_channel(self, topic: Topic[M], message: M) -> _Channel:
        if not isinstance(message, topic.type):
            raise TypeError(f"'{topic.name}' carries {topic.type.__name__}, not {type(message).__name__}")
        channel = self._channels[topic.name] = _Channel(
            topic.name, type(message), self.published.get(topic.name, 0)
        )
        return channel

    def _flush(self) -> None:
        channel, self._channel = self._channel, None
        if channel is not None:
            self._send(channel, self._first, self._values)

    def _send(self, channel: _Channel, first: int, values: Sequence[Any]) -> None:
        body, buffers, size = wire.join(self._sender, first, channel.names, values)
        is_batch = len(values) > channel.width
        channel.is_large = size >= wire.SLOT_BYTES and not is_batch
        if size < wire.SLOT_BYTES:
            self._drained.send(channel.head + body)
        elif is_batch and size > wire.BATCH_BYTES:
            for number, start in enumerate(range(0, len(values), channel.width), first):
                self._send(channel, number, values[start : start + channel.width])
        elif size > wire.MAX_FRAME_BYTES:
            self.oversized += 1
        else:
            self._send_parts(channel.head, body, buffers)

    def _send_parts(self, head: bytes, body: bytes, buffers: Sequence[Any]) -> None:
        send, (*parts, last) = self._drained.send, (head + body, *buffers)
        for part in parts:
            send(part, _MORE, False)
        send(last, 0, False)  # with no copy, unless it is small
        for _ in range((len(body) + sum(map(len, buffers))) // wire.SLOT_BYTES):
            send(head)

    def _end_turn(self) -> None:
        self._flush()
        self._drained.drain()

    def _note_subscription(self, socket: Socket) -> int:
        frame = socket.recv()
        if frame[:1] == b"\1":
            self._wanted.add(token := frame[1:])
            if token.startswith(wire.RECALL) and (latch := self._latches.get(wire.recalled_topic(token))):
                self._send_parts(token, latch.body, latch.buffers)
        else:
            self._wanted.discard(frame[1:])
        self._changed.set()
        self._changed = anyio.Event()
        return len(frame)

    async def wait_for(self, subscriptions: Collection[bytes]) -> None:
        """Return once all these subscriptions have reached this socket."""
        while not self._wanted.issuperset(subscriptions):
            await self._changed.wait()

    async def wait_until_wanted(self, topic: Topic[Any]) -> None:
        await self.wait_for([wire.prefix(topic.name)])

    def close(self) -> None:
        self._flush()
        self._wanted.clear()
        self._drained.close(_LINGER_MS)
