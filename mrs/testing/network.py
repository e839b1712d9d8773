"""The real bus over `inproc://`, with the router's work done in the same event loop."""

import secrets
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from mrs.bus.drained import Drained
from mrs.bus.endpoints import Endpoints
from mrs.bus.network import Socket
from mrs.bus.subscription import Closing
from mrs.runtime.plan import Plan


class Addresses(dict[object, str]):
    """By component ID. They are random, since ZeroMQ frees an address in its own time."""

    def __missing__(self, key: object) -> str:
        return self.setdefault(key, f"inproc://{secrets.token_hex(8)}")


@dataclass(frozen=True)
class InProcessPlan(Plan):
    """Every component is on one computer, whatever its node."""

    addresses: Addresses = field(default_factory=Addresses)

    def endpoints(self, folder: Path, node: str) -> Endpoints:
        addresses = self.addresses

        class InProcess(Endpoints):
            routed = property(lambda _: addresses["routed"])
            remote = property(lambda _: addresses["remote"])

            def publisher(self, component_id: int) -> str:
                return addresses[component_id]

        return InProcess(*super().endpoints(folder, node))


class Router(Closing):
    def __init__(self, endpoints: Endpoints) -> None:
        context: zmq.Context[Socket] = zmq.Context.instance()
        inward, outward = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
        outward.bind(endpoints.routed)
        self._inward, self._outward = Drained(inward, self._forward), Drained(outward, self._forward)
        self._addresses = [endpoints.remote, *map(endpoints.publisher, endpoints.members)]
        for address in self._addresses[1:]:
            self.connect(address)

    def connect(self, address: str) -> None:
        self._inward.socket.connect(address)
        self._inward.drain_soon()

    def _forward(self, socket: Socket) -> int:
        other = self._outward if socket is self._inward.socket else self._inward
        other.socket.send_multipart(parts := socket.recv_multipart())
        other.drain_soon()
        return sum(map(len, parts))

    def close(self) -> None:
        """ZeroMQ keeps a closed socket until all its peers have been bound, so bind those that never were."""
        context: zmq.Context[Socket] = zmq.Context.instance()
        self._inward.close()
        self._outward.close()
        for address in self._addresses:
            with context.socket(zmq.XPUB) as socket, suppress(zmq.ZMQError):
                socket.linger = 0
                socket.bind(address)
