"""Topics out: two frames a message, the topic and a msgpack map of its fields with a sequence number."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import zmq

from mrs.bus import network, wire
from mrs.bus.addresses import Address
from mrs.bus.drained import Drained
from mrs.bus.network import Socket
from mrs.bus.subscription import QUEUE_LIMIT
from mrs.runtime.component import Component
from mrs_messages import Message

_ALWAYS = ("position", "status")
_LINGER_MS = 1000
_MORE = int(zmq.SNDMORE)


class Feed:
    """Position and status always flow. Any other topic is taken from the bus while a consumer names it."""

    def __init__(
        self, host: Component, context: zmq.Context[Socket], address: Address, keys: network.ServerKeys | None
    ) -> None:
        self.latest: dict[str, tuple[Any, float]] = {}
        """The newest position and status, and when each came."""
        self._host = host
        self._sent: Counter[str] = Counter()
        socket = context.socket(zmq.XPUB)
        socket.sndhwm = QUEUE_LIMIT  # for each consumer; past it, that one alone misses messages
        network.bind(socket, address, keys, network.MAX_SUBSCRIPTION_BYTES)
        self._drained = Drained(socket, self._note_subscription)
        self._stops: dict[str, Callable[[], None]] = {name: host.tap([name], self._relay) for name in _ALWAYS}

    def _note_subscription(self, socket: Socket) -> int:
        frame = socket.recv()
        name = frame[1:].decode(errors="replace")
        if name in self._host.context.topics() and name not in _ALWAYS:
            if frame[0] == 1 and name not in self._stops:
                self._stops[name] = self._host.tap([name], self._relay)
            elif frame[0] == 0 and name in self._stops:
                self._stops.pop(name)()
        return len(frame)

    def _relay(self, name: str, message: Message) -> None:
        if self._host.state != "standby" or name == "status":
            sequence = self._sent[name]
            self._drained.send(name.encode(), _MORE)
            self._drained.send(wire.pack({**message.__dict__, "seq": sequence}))
            self._sent[name] = sequence + 1
            self._drained.drain()
        if name in _ALWAYS:
            self.latest[name] = message, self._host.clock.now()

    def close(self) -> None:
        for stop in self._stops.values():
            stop()
        self._drained.close(_LINGER_MS)
