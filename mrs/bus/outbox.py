"""The sending half of a bus."""

import asyncio
import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import anyio
import zmq

from mrs.bus import wire
from mrs.bus.drained import Drained, Socket
from mrs.bus.endpoints import HIGH_WATER_FRAMES
from mrs_messages.topics import M, Topic

_LINGER_MS = 500
_BURST_S = 60e-6


@dataclass(slots=True)
class _Lane:
    """One topic's messages of one class."""

    kind: type
    head: bytes
    names: str
    count: int


class Outbox:
    """Numbers and sends messages. One leaves at once; those on its heels leave together."""

    def __init__(self, context: zmq.Context[Socket], address: str, sender: int) -> None:
        self.oversized = 0
        self._sender = sender
        self._loop = asyncio.get_running_loop()
        self._wanted: set[bytes] = set()
        self._changed = anyio.Event()
        self._lanes: dict[str, _Lane] = {}
        self._burst_until_s = 0.0
        self._lane: _Lane | None = None  # of the batch being gathered
        self._first = 0
        self._batch: list[tuple[Any, ...]] = []
        self._socket = context.socket(zmq.XPUB)
        self._socket.sndhwm = HIGH_WATER_FRAMES
        self._socket.bind(address)
        self._drained = Drained(self._socket, self._note_subscription)

    def publish(self, topic: Topic[M], message: M) -> None:
        """Send without waiting. A subscriber whose queue is full misses the message, and counts it."""
        lane = self._lanes.get(topic.name)
        if lane is None or type(message) is not lane.kind:
            lane = self._open_lane(topic, message)
        sequence = lane.count
        lane.count = sequence + 1
        if lane.head not in self._wanted:
            return
        row = tuple(message.__dict__.values())
        if lane is self._lane and len(self._batch) < wire.BATCH_MESSAGES:
            self._batch.append(row)
        elif self._lane is None and time.monotonic() > self._burst_until_s:
            self._send(lane, sequence, [row])
            self._drained.drain()
            self._burst_until_s = time.monotonic() + _BURST_S
        else:
            if self._lane is None:
                self._loop.call_soon(self._end_turn)
            self._flush()
            self._lane, self._first, self._batch = lane, sequence, [row]

    def is_wanted(self, topic: Topic[Any]) -> bool:
        """Whether anyone listens, for a message that is not worth making otherwise."""
        return wire.prefix(topic.name) in self._wanted

    @property
    def published(self) -> dict[str, int]:
        return {name: lane.count for name, lane in self._lanes.items()}

    def _open_lane(self, topic: Topic[M], message: M) -> _Lane:
        if not isinstance(message, topic.type):
            raise TypeError(f"'{topic.name}' carries {topic.type.__name__}, not {type(message).__name__}")
        names, count = ",".join(type(message).model_fields), self.published.get(topic.name, 0)
        lane = self._lanes[topic.name] = _Lane(type(message), wire.prefix(topic.name), names, count)
        return lane

    def _flush(self) -> None:
        lane, self._lane = self._lane, None
        if lane is not None:
            self._send(lane, self._first, self._batch)

    def _send(self, lane: _Lane, first: int, rows: list[tuple[Any, ...]]) -> None:
        frame = wire.join(lane.head, self._sender, first, lane.names, rows)
        if len(frame) <= wire.MAX_FRAME_BYTES:
            self._socket.send(frame)
        elif len(rows) == 1:
            self.oversized += 1
        else:
            for number, row in enumerate(rows, first):
                self._send(lane, number, [row])

    def _end_turn(self) -> None:
        self._flush()
        self._drained.drain()

    def _note_subscription(self, socket: Socket) -> int:
        frame = socket.recv()
        if frame[:1] == b"\1":
            self._wanted.add(frame[1:])
        else:
            self._wanted.discard(frame[1:])
        self._changed.set()
        self._changed = anyio.Event()
        return len(frame)

    async def wait_for(self, subscriptions: Collection[bytes]) -> None:
        """Return once all these subscriptions have reached this socket."""
        while not self._wanted.issuperset(subscriptions):
            await self._changed.wait()

    def close(self) -> None:
        self._flush()
        self._wanted.clear()
        self._drained.close(_LINGER_MS)
