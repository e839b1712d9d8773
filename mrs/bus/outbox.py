"""The sending half of a bus."""

import asyncio
from collections import Counter
from collections.abc import Collection

import anyio
import zmq

from mrs.bus import wire
from mrs.bus.drained import Drained, Socket
from mrs.bus.endpoints import HIGH_WATER_FRAMES
from mrs_messages.topics import M, Topic

_LINGER_MS = 500


class Outbox:
    """Numbers and sends messages. The first of a turn of the loop leaves at once, the rest together."""

    def __init__(self, context: zmq.Context[Socket], address: str, sender: int) -> None:
        self.published: Counter[str] = Counter()
        self.oversized = 0
        self._sender = sender
        self._loop = asyncio.get_running_loop()
        self._wanted: set[bytes] = set()
        self._changed = anyio.Event()
        self._heads: dict[str, bytes] = {}
        self._gathering = False
        self._head, self._first, self._size = b"", 0, 0
        self._batch: list[bytes] = []
        self._socket = context.socket(zmq.XPUB)
        self._socket.sndhwm = HIGH_WATER_FRAMES
        self._socket.bind(address)
        self._drained = Drained(self._socket, self._note_subscription)

    def publish(self, topic: Topic[M], message: M) -> None:
        if not isinstance(message, topic.type):
            raise TypeError(f"'{topic.name}' carries {topic.type.__name__}, not {type(message).__name__}")
        name = topic.name
        head = self._heads.get(name) or self._heads.setdefault(name, wire.prefix(name))
        sequence = self.published[name]
        self.published[name] = sequence + 1
        if head not in self._wanted:
            return
        packed = wire.pack(message.__dict__)
        if len(packed) > wire.MAX_MESSAGE_BYTES:
            self.oversized += 1
            self._flush()  # a batch's numbers must be consecutive
        elif not self._gathering:
            self._socket.send(wire.join(head, self._sender, sequence, [packed]))
            self._gathering = True
            self._loop.call_soon(self._end_turn)
        else:
            if head is not self._head or self._size >= wire.BATCH_BYTES:
                self._flush()
                self._head, self._first = head, sequence
            self._batch.append(packed)
            self._size += len(packed)

    def _flush(self) -> None:
        if self._batch:
            self._socket.send(wire.join(self._head, self._sender, self._first, self._batch))
            self._head, self._size, self._batch = b"", 0, []

    def _end_turn(self) -> None:
        self._gathering = False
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
