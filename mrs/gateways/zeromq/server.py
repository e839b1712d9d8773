"""Opens and closes the door's two sockets."""

from contextlib import ExitStack

import anyio
import zmq

from mrs.bus import network
from mrs.bus.addresses import Address
from mrs.errors import InputError
from mrs.gateways.zeromq.publisher import Feed
from mrs.gateways.zeromq.requests import Desk
from mrs.runtime.component import Component

_RECONNECT_S = 0.3  # ZeroMQ's default pause between tries is 0.1 to 0.2 s


class Door:
    def __init__(self, host: Component, address: Address, keys: network.ServerKeys | None) -> None:
        self._host = host
        self._stack = ExitStack()
        context = self._stack.enter_context(network.authenticated(keys))
        try:
            feed = Feed(host, context, address, keys)
            self._stack.callback(feed.close)
            self._desk = Desk(host, feed, context, address.requests, keys)
            self._stack.callback(self._desk.close)
        except (zmq.ZMQError, OSError) as error:
            self._stack.close()
            raise InputError(f"cannot listen on {address}: {error.strerror}") from None

    async def open(self) -> None:
        """Let consumers that were already waiting connect, so that they get the very first report."""
        try:
            await anyio.sleep(0 if self._host.context.restarts else _RECONNECT_S)
        except BaseException:
            self._stack.close()
            raise

    async def serve(self) -> None:
        with self._stack:
            await self._desk.serve()
