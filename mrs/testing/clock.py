"""An event loop on which sleeps and time-outs take no real time, and its clock."""

import asyncio
import selectors
import time
from collections.abc import Callable
from typing import Any

import anyio

from mrs.runtime.clock import Clock

PATIENCE_S = 5.0
"""For how many real seconds the time waits for threads. One that reads a device may never be done."""
_POLL_S = 0.01


class _SkippingSelector(selectors.DefaultSelector):
    """Where the loop would wait for its next timer, this moves the time there instead."""

    def __init__(self, loop: "FakeTimeLoop") -> None:
        super().__init__()
        self.now_s = 0.0
        self._loop, self._waited_s = loop, 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if (events := super().select(0)) or (timeout is not None and timeout <= 0):
            return events
        loop, has_threads = self._loop, self._loop.has_threads()
        if not has_threads:
            self._waited_s = 0.0
        elif (is_starting := loop.is_starting()) or self._waited_s < PATIENCE_S:
            events, waited_s = self._really_wait(_POLL_S)
            self._waited_s += 0.0 if is_starting else waited_s
            return events
        elif not loop.idlers:
            events, waited_s = self._really_wait(min(timeout or _POLL_S, _POLL_S))
            self.now_s += min(waited_s, timeout or waited_s)
            return events
        if loop.has_children() and loop.is_starting():
            return super().select(_POLL_S)
        if loop.idlers:
            loop.idlers.pop().set()
        elif timeout is None:
            return super().select(None)
        else:
            self.now_s += timeout
        return []

    def _really_wait(self, timeout_s: float) -> tuple[list[tuple[selectors.SelectorKey, int]], float]:
        before_s = time.monotonic()
        return super().select(timeout_s), time.monotonic() - before_s


class FakeTimeLoop(asyncio.SelectorEventLoop):
    """Its time stands still while a task or a worker thread can run, and then jumps to the next timer.

    It waits for no socket but `inproc://`. While `is_starting()`, it waits for threads and child processes
    for as long as they take.
    """

    def __init__(self) -> None:
        self.is_starting: Callable[[], bool] = lambda: False
        self.idlers: list[asyncio.Event] = []
        self.limiter: anyio.CapacityLimiter | None = None
        self._jobs: set[asyncio.Future[Any]] = set()
        self._children: list[asyncio.SubprocessTransport] = []
        self._skipping = _SkippingSelector(self)
        super().__init__(self._skipping)

    def time(self) -> float:
        return self._skipping.now_s

    def has_threads(self) -> bool:
        return bool(self._jobs or (self.limiter and self.limiter.borrowed_tokens))

    def has_children(self) -> bool:
        return any(child.get_returncode() is None for child in self._children)

    def run_in_executor(self, *arguments: Any) -> "asyncio.Future[Any]":  # type: ignore[override]
        self._jobs.add(job := super().run_in_executor(*arguments))
        job.add_done_callback(self._jobs.discard)
        return job

    async def subprocess_exec(self, *arguments: Any, **options: Any) -> Any:
        child, protocol = await super().subprocess_exec(*arguments, **options)
        self._children.append(child)
        return child, protocol


class FakeClock(Clock):
    """Make it inside a `FakeTimeLoop`."""

    def __init__(self) -> None:
        loop = asyncio.get_running_loop()
        assert isinstance(loop, FakeTimeLoop)
        self._loop, loop.limiter = loop, anyio.to_thread.current_default_thread_limiter()

    def now(self) -> float:
        return self._loop.time()

    async def settle(self) -> None:
        """Return once nothing more can happen at this instant."""
        self._loop.idlers.append(idle := asyncio.Event())
        await idle.wait()
