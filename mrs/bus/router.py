"""The router: libzmq's own proxy, once outward and once inward.

Outward, it takes what this computer's components publish and offers it to them and to other computers.
Inward, it takes what other computers offer and hands it to this one's components only, so that no message
goes round. Subscriptions travel the other way: a topic crosses a link only if someone listens beyond it.
"""

import threading
from typing import NamedTuple

import zmq

from mrs.bus import network
from mrs.bus.addresses import Address
from mrs.bus.endpoints import HIGH_WATER_FRAMES, RECONNECT_MS, Endpoints


class Router(NamedTuple):
    """`address` is where other computers find this router, and `others` where it finds theirs."""

    endpoints: Endpoints
    address: Address | None = None
    others: tuple[Address, ...] = ()
    keys: network.ServerKeys | None = None

    def run(self) -> None:
        """Route for ever."""
        with network.authenticated(self.keys) as context:
            context.setsockopt(zmq.SNDHWM, HIGH_WATER_FRAMES)
            context.setsockopt(zmq.RCVHWM, HIGH_WATER_FRAMES)
            ours, offered = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
            theirs, handed = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
            # After a cut, a computer's old connection may linger here. It must still get what is latched.
            offered.xpub_verboser = True
            ours.reconnect_ivl = RECONNECT_MS
            for member in self.endpoints.members:
                ours.connect(self.endpoints.publisher(member))
            offered.bind(self.endpoints.routed)  # before the keys are set, which apply to later binds only
            handed.bind(self.endpoints.remote)
            if self.address is not None:
                network.bind(offered, self.address, self.keys, network.MAX_SUBSCRIPTION_BYTES)
            keys = self.keys and network.ClientKeys(self.keys.public, self.keys.secret, self.keys.public)
            for other in self.others:
                network.connect(theirs, other, keys)
            threading.Thread(target=zmq.proxy, args=(theirs, handed), daemon=True).start()
            zmq.proxy(ours, offered)
