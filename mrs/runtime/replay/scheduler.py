"""Sets the pace of a replay, from the launcher.

The drive is played in short windows. For each, the scheduler publishes `cue`. Every player publishes its
share, and then `played`. So does each component downstream, once it has worked through what those before it
published. Only then comes the next cue. So the result depends on neither the speed nor the operating system,
and a component that is restarted gets its cue again.
"""

import math
import time
from collections.abc import Callable

import anyio

from mrs.bus.bus import Bus
from mrs.runtime.clock import Clock
from mrs.runtime.plan import Plan
from mrs.runtime.replay.windows import LONGEST_WINDOW_S
from mrs_messages import topics
from mrs_messages.system import Cue, NodeStatus, Played

_CUE_EVERY_S = 0.04
_LONGEST_GAP_S = 5.0  # a longer silence in the drive is skipped
_REPEAT_S = 0.25
_CATCH_UP_S = 0.25  # how far behind it may fall and still make that up


class Scheduler:
    def __init__(self, plan: Plan, bus: Bus, clock: Clock, has_ended: Callable[[str], bool]) -> None:
        self._stages, self._bus, self._clock, self._has_ended = plan.stages, bus, clock, has_ended
        self._number = time.time_ns() // 1000  # rises across runs, for listeners on other computers
        self._done: dict[int, Played] = {}
        self._again: set[int] = set()
        self._ended_on: dict[str, set[str]] = {}
        self._news = anyio.Event()

    async def run(self, speed: float) -> None:
        """Return when the drive has ended."""
        self._bus.tap([topics.PLAYED], self._on_played)
        self._bus.tap([topics.NODE], self._on_node)
        window_s = min(_CUE_EVERY_S * speed, LONGEST_WINDOW_S)
        end_s = -math.inf
        await self._cue(end_s, end_s)
        due_s = self._clock.now()
        while coming := [p.next_s for p in self._done.values() if p.next_s is not None]:
            next_s = min(coming)
            until_s = min(p.until_s for p in self._done.values() if p.until_s is not None)
            start_s = next_s if next_s - end_s > _LONGEST_GAP_S else end_s
            end_s = max(min(start_s + window_s, until_s), math.nextafter(start_s, math.inf))
            due_s = max(due_s + (end_s - start_s) / speed, self._clock.now() - _CATCH_UP_S)
            await self._clock.sleep(max(0.0, due_s - self._clock.now()))
            await self._cue(start_s, end_s)

    async def _cue(self, start_s: float, end_s: float) -> None:
        """Have one window played."""
        self._number += 1
        self._done, self._again = {}, set()
        while True:
            ended = set().union(*self._ended_on.values())
            stages = [s for s in self._stages if not (self._has_ended(s.name) or s.name in ended)]
            again, self._again = list(self._again), set()
            cue = Cue(number=self._number, start_s=start_s, end_s=end_s, stages=stages, again=again)
            self._bus.publish(topics.CUE, cue)
            with anyio.move_on_after(_REPEAT_S):
                while any(stage.component_id not in self._done for stage in stages):
                    self._news = anyio.Event()
                    await self._news.wait()
                return

    def _on_played(self, _: str, played: Played) -> None:
        if played.number == self._number:
            if played.lacks:
                self._again.update(played.lacks)
            else:
                self._done[played.component_id] = played
                self._news.set()

    def _on_node(self, _: str, status: NodeStatus) -> None:
        self._ended_on[status.node] = {name for name, process in status.components.items() if process.ended}
