"""A plain ZeroMQ socket that the event loop empties, which costs far less than one `await` a message."""

import asyncio
from collections.abc import Callable

import zmq

from mrs.bus.wire import BATCH_BYTES

Socket = zmq.Socket[bytes]
_EVENTS, _POLLIN = zmq.EVENTS, int(zmq.POLLIN)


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
        self._scheduled: asyncio.Handle | None = None
        self._loop.add_reader(self._fd, self.drain)
        self.drain_soon()

    def drain(self) -> None:
        """Read a bounded amount, and leave the rest until other tasks have had a turn."""
        socket, budget = self.socket, BATCH_BYTES
        while not socket.closed and socket.get(_EVENTS) & _POLLIN:  # type: ignore[operator]
            if budget <= 0:
                self.drain_soon()
                return
            budget -= self._read(socket) + 32

    def drain_soon(self) -> None:
        if self._scheduled is None:
            self._scheduled = self._loop.call_soon(self._resume)

    def _resume(self) -> None:
        self._scheduled = None
        self.drain()

    def close(self, linger_ms: int = 0) -> None:
        if not self.socket.closed:
            self._loop.remove_reader(self._fd)
            self.socket.close(linger_ms)
