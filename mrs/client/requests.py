"""The sockets on which a client asks hostcom."""

import weakref
from collections.abc import Callable
from contextlib import closing

import anyio
import zmq

from mrs.bus.drained import Drained
from mrs.bus.network import Socket
from mrs.bus.subscription import Subscription

_MOST_IDLE = 4


class Requests:
    """A socket carries one request at a time, and is used again only if that was answered.

    So a late answer cannot be taken for the next one's, and a sensor does not connect anew for each sample.
    """

    def __init__(self, connect: Callable[[], Socket]) -> None:
        self._connect = connect
        self._idle: list[Socket] = []
        weakref.finalize(self, _close_all, self._idle)

    async def ask(self, body: bytes, timeout_s: float) -> bytes:
        """Raises TimeoutError."""
        answers: Subscription[bytes] = Subscription(1)

        def read(socket: Socket) -> int:
            answers.put(answer := socket.recv_multipart()[-1])
            return len(answer)

        with closing(Drained(self._idle.pop() if self._idle else self._connect(), read)) as drained:
            try:
                drained.socket.send(body, zmq.NOBLOCK)
            except zmq.Again:
                raise TimeoutError from None
            with anyio.fail_after(timeout_s):
                answer = await answers.receive()
            if len(self._idle) < _MOST_IDLE:
                self._idle.append(drained.detach())
            return answer

    def close(self) -> None:
        _close_all(self._idle)


def _close_all(sockets: list[Socket]) -> None:
    while sockets:
        sockets.pop().close()
