"""Tells when a component's tasks have dealt with the message that was just put in their queues."""

import asyncio
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from mrs.bus.subscription import Subscription
from mrs.runtime.clock import Clock

PATIENCE_S = 2.0
"""A reader that has not come back for more by then has other things to do."""
_QUICK_TURNS = 20  # of the event loop, before the wait is counted on the clock
_SPARE_TURNS = 3  # for a task that a reader has started or woken
_POLL_S = 0.0005


class Readers:
    """A queue of one asks for the latest only, so its reader gets some turns but is not waited for."""

    def __init__(self, queues: list[Subscription[Any]], clock: Clock) -> None:
        self._queues, self._clock = queues, clock
        self._neglected: WeakSet[Subscription[Any]] = WeakSet()

    async def let_them_start(self) -> None:
        for _ in range(_QUICK_TURNS):
            await asyncio.sleep(0)

    def have_work(self) -> bool:
        return any(self._is_due(queue) for queue in self._queues if queue)

    def _is_due(self, queue: Subscription[Any]) -> bool:
        return bool(queue.readers) or (queue.limit > 1 and queue not in self._neglected)

    async def until_idle(self, give_up: Callable[[], bool]) -> None:
        due = [queue for queue in self._queues if queue and self._is_due(queue)]
        woken = {queue: set(queue.readers) for queue in due}
        self._neglected -= set(due)
        for _ in range(_QUICK_TURNS):
            await asyncio.sleep(0)
            if not (busy := self._busy(woken)):
                break
        woken = {queue: woken[queue] for queue in busy if queue.limit > 1}
        left, since_s = -1, 0.0
        while (busy := self._busy(woken)) and not give_up():
            if left != (left := sum(map(len, busy))):
                since_s = self._clock.now()
            elif self._clock.now() - since_s > PATIENCE_S:
                self._neglected |= set(busy)
                return
            await self._clock.sleep(_POLL_S)
        for _ in range(_SPARE_TURNS):
            await asyncio.sleep(0)

    def _busy(self, woken: dict[Subscription[Any], set[asyncio.Task[Any]]]) -> list[Subscription[Any]]:
        """The queues whose message is not dealt with: a reader is done once it waits on any empty queue."""
        idle = {task for queue in self._queues if not queue for task in queue.readers}
        return [
            queue
            for queue, tasks in woken.items()
            if (queue and not queue.closed) or not all(task in idle or task.done() for task in tasks)
        ]
