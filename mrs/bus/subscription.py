"""A bounded queue of messages, read with `async for`."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

import anyio.lowlevel

QUEUE_LIMIT = 10_000
QUEUE_BYTES = 24 << 20
_SMALL_BYTES = 1024  # messages up to this are bounded well enough by their count
_CHECKPOINT_EVERY = 1024  # more than one drain brings, so a reader that never waits still keeps up

T = TypeVar("T")


class Closing(ABC):
    """Is closed at the end of a `with`."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Subscription(Closing, Generic[T]):
    """Holds at most `limit` messages, and `QUEUE_BYTES` of large ones; past that the oldest is `lost`.

    Several tasks may read it. Each message goes to one of them.
    """

    def __init__(self, limit: int = QUEUE_LIMIT, on_close: Callable[[], None] | None = None) -> None:
        self.lost = 0
        self.limit = limit
        self.readers: dict[asyncio.Task[Any], asyncio.Future[None]] = {}
        """The tasks that wait for a message, and what wakes each."""
        self._queue: deque[T] = deque()
        self._count = self._bytes = 0
        self._large: deque[tuple[int, int]] = deque()  # each one's place in the count, and its size
        self._streak = 0
        self._on_close = on_close
        self.closed = False

    def put(self, *items: T, size: int = 0) -> list[T]:
        """Add items of `size` bytes each, and return those that were dropped to make room."""
        queue, dropped = self._queue, []
        queue += items
        self._count += len(items)
        if size > _SMALL_BYTES:
            self._large += ((place, size) for place in range(self._count - len(items), self._count))
            self._bytes += size * len(items)
        while (self._large and self._is_too_heavy()) or len(queue) > self.limit:
            dropped.append(queue.popleft())
            self.lost += 1
        self._wake_readers()
        return dropped

    def _wake_readers(self) -> None:
        for waker in self.readers.values():
            if not waker.done():
                waker.set_result(None)

    def _is_too_heavy(self) -> bool:
        """Sizes are forgotten here, so that reading a message costs nothing more."""
        while self._large and self._large[0][0] < self._count - len(self._queue):
            self._bytes -= self._large.popleft()[1]
        return self._bytes > QUEUE_BYTES and len(self._queue) > 1

    def take_all(self) -> list[T]:
        items = list(self._queue)
        self._queue.clear()
        return items

    def __len__(self) -> int:
        return len(self._queue)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        self._streak += 1
        if self._streak > _CHECKPOINT_EVERY:
            self._streak = 0
            await anyio.lowlevel.checkpoint()
        while not self._queue:
            if self.closed:
                raise StopAsyncIteration
            self._streak = 0
            task = asyncio.current_task()
            assert task is not None
            waker = self.readers[task] = task.get_loop().create_future()
            try:
                await waker
            finally:
                del self.readers[task]
        return self._queue.popleft()

    receive = __anext__

    def close(self) -> None:
        """Stop listening. Every loop over this ends once the queue is empty."""
        if not self.closed:
            self.closed = True
            self._wake_readers()
            if self._on_close is not None:
                self._on_close()
