"""The clock that components are given."""

import time

import anyio


class Clock:
    """Seconds that only go forward, whatever is done to the computer's date. Measurements carry their own.

    They are the event loop's seconds, on which time-outs count too. A fake clock replaces both.
    """

    def now(self) -> float:
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await anyio.sleep(seconds)
