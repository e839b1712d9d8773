"""A clock for tests, on which sleeps and time-outs take no real time."""

import asyncio
import selectors

import anyio

from mrs.runtime.clock import Clock

_THREAD_POLL_S = 0.01


class _SkippingSelector(selectors.DefaultSelector):
    """Where the loop would wait for its next timer, this moves the time there instead."""

    def __init__(self):
        super().__init__()
        self.now_s = 0.0
        self.threads = None

    def select(self, timeout=None):
        if timeout is None or timeout <= 0:
            return super().select(timeout)
        if self.threads and self.threads.borrowed_tokens:
            return super().select(_THREAD_POLL_S)
        if not (events := super().select(0)):
            self.now_s += timeout
        return events


class FakeTimeLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.selector = _SkippingSelector()
        super().__init__(self.selector)

    def time(self):
        return self.selector.now_s


class FakeClock(Clock):
    """It stands still while a task or a worker thread can run, and then jumps to the next that is due.

    Make it inside a `FakeTimeLoop`. It does not wait for other processes, nor for sockets but `inproc://`.
    """

    def __init__(self):
        self._loop = asyncio.get_running_loop()
        self._loop.selector.threads = anyio.to_thread.current_default_thread_limiter()

    def now(self):
        return self._loop.time()
