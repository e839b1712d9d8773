"""One topic from the network."""

from collections.abc import Callable
from typing import Any, Generic, Self

import anyio

from mrs.bus import wire
from mrs.bus.drained import Drained, Socket
from mrs.bus.subscription import QUEUE_LIMIT, Subscription
from mrs.client.errors import Stale
from mrs_messages.topics import M, Topic


class AsyncStream(Generic[M]):
    """`lost` counts messages that were missed, `malformed` those that were dropped as unreadable."""

    def __init__(
        self,
        socket: Socket,
        topic: Topic[M],
        latest: bool,
        stale_s: float | None,
        on_close: Callable[[Any], None],
    ) -> None:
        self.lost = self.malformed = 0
        self._topic, self._latest, self._stale_s, self._on_close = topic, latest, stale_s, on_close
        self._queue: Subscription[tuple[M, float]] = Subscription(1 if latest else QUEUE_LIMIT)
        self._expected: int | None = None
        self._returned_s: float | None = None
        self._fresh_until_s: float | None = None
        socket.subscribe(topic.name)
        self._drained = Drained(socket, self._read)

    @property
    def age_s(self) -> float | None:
        """How long ago the message that was last returned reached this computer."""
        return self._returned_s and anyio.current_time() - self._returned_s

    def _read(self, socket: Socket) -> int:
        frames = socket.recv_multipart()
        if frames[0] == self._topic.name.encode():  # a subscription matches longer names too
            try:
                fields = wire.unpack(frames[-1])
                message, sequence = self._topic.type.model_validate(fields), int(fields.get("seq", 0))
            except (ValueError, TypeError):
                self.malformed += 1
            else:
                self._put(message, sequence)
        return len(frames[-1])

    def _put(self, message: M, sequence: int) -> None:
        now_s = anyio.current_time()
        self.lost += max(0, sequence - (sequence if self._expected is None else self._expected))
        self._expected = sequence + 1
        self._fresh_until_s = self._stale_s and now_s + self._stale_s
        if self._queue.put((message, now_s)) and not self._latest:
            self.lost += 1

    async def receive(self, timeout_s: float | None = None) -> M:
        """The next message. Raises Stale if the topic has fallen silent, or TimeoutError at `timeout_s`."""
        with anyio.move_on_after(timeout_s):
            fresh_until_s = self._fresh_until_s
            if self._latest and self._queue and fresh_until_s and anyio.current_time() > fresh_until_s:
                await self._queue.receive()  # even the newest is too old to act on
            if self._queue or fresh_until_s is None:
                return await self._take()
            with anyio.CancelScope(deadline=fresh_until_s):
                return await self._take()
            self._fresh_until_s = anyio.current_time() + (self._stale_s or 0)
            raise Stale(f"no {self._topic.name} for {self._stale_s:g} s")
        raise TimeoutError(f"no {self._topic.name} within {timeout_s:g} s")

    async def _take(self) -> M:
        message, self._returned_s = await self._queue.receive()
        return message

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> M:
        return await self.receive()

    def close(self) -> None:
        self._drained.close()
        self._queue.close()
        self._on_close(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
