"""A plain ZeroMQ socket that the event loop empties, which costs far less than one `await` a message."""

import asyncio
from collections.abc import Callable

import zmq

from mrs.bus.network import Socket

_TURN_BYTES = 8 * 1024


class Drained:
    """Calls `read` once for each message that waits in `socket`; it returns how many bytes it took.

    `ZMQ_FD` is edge-triggered, and any use of the socket can swallow the edge: call `drain` or
    `drain_soon` after sending on it or changing its subscriptions.
    """

    def __init__(self, socket: Socket, read: Callable[[Socket], int]) -> None:
        self.socket = socket
        self._read = read
        self._loop = asyncio.get_running_loop()
        self._fd = socket.fileno()
        self.send: Callable[..., object] = super(zmq.Socket, socket).send
        """The compiled `send`, without the Python around it, which doubles its cost on cold caches."""
        self._polled = [(socket, int(zmq.POLLIN))]
        self._scheduled: asyncio.Handle | None = None
        socket.rcvtimeo = 0
        self._loop.add_reader(self._fd, self._take)
        self.drain_soon()

    def drain(self) -> None:
        if zmq.zmq_poll(self._polled, 0):  # cheaper than asking pyzmq for ZMQ_EVENTS
            self._take()

    def _take(self) -> None:
        """Read a bounded amount, and leave the rest until other tasks have had a turn."""
        budget = _TURN_BYTES
        try:
            while budget > 0:  # a wake-up nearly always means a message, so read before asking
                budget -= self._read(self.socket) + 32
                if not zmq.zmq_poll(self._polled, 0):
                    return
        except zmq.Again:
            return
        self.drain_soon()

    def drain_soon(self) -> None:
        if self._scheduled is None:
            self._scheduled = self._loop.call_soon(self._resume)

    def _resume(self) -> None:
        self._scheduled = None
        if self._polled and not self.socket.closed:
            self.drain()

    def detach(self) -> Socket:
        """Stop reading the socket, and hand it back."""
        self._polled = []
        self._loop.remove_reader(self._fd)
        return self.socket

    def close(self, linger_ms: int = 0) -> None:
        if self._polled and not self.socket.closed:
            self.detach().close(linger_ms)
