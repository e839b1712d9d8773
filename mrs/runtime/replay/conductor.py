"""Sets the pace of a replay.

The drive is played in short windows. For each, the conductor publishes a cue; every player publishes its
share and says so; every estimator works through the window in recorded order and says so. Only then comes
the next cue. So the result depends on neither the speed nor the scheduler, and a component that is
restarted gets its cue again and misses nothing.
"""

import math
import time
from collections.abc import Callable

import anyio

from mrs.bus.bus import Bus
from mrs.runtime.clock import Clock
from mrs.runtime.deploy.plan import Plan
from mrs_messages import topics
from mrs_messages.system import Consumed, Cue, Played

_CUE_EVERY_S = 0.04
_LONGEST_WINDOW_S = 1.0
_LONGEST_GAP_S = 5.0  # a longer silence in the drive is skipped
_REPEAT_S = 0.25
_CATCH_UP_S = 0.25  # how far behind it may fall and still make that up


class Conductor:
    def __init__(self, plan: Plan, bus: Bus, clock: Clock, has_ended: Callable[[str], bool]) -> None:
        self._bus, self._clock, self._has_ended = bus, clock, has_ended
        members = plan.members.values()
        self._players = {t: m.name for m in members if m.is_player for t in m.publishes & plan.played}
        self._consumers = {m.name for m in members if "consumed" in m.publishes}
        self._number = time.time_ns() // 1000  # rises across runs, for estimators on other computers
        self._next_s: dict[str, float | None] = {}
        self._consumed: set[str] = set()
        self._news = anyio.Event()

    async def run(self, speed: float) -> None:
        """Return when the drive has ended."""
        self._bus.tap([topics.PLAYED, topics.CONSUMED], self._on_word)
        window_s = min(_CUE_EVERY_S * speed, _LONGEST_WINDOW_S)
        end_s = -math.inf
        next_s = await self._cue(end_s, end_s)
        due_s = self._clock.now()
        while next_s is not None:
            start_s = next_s if next_s - end_s > _LONGEST_GAP_S else end_s
            end_s = max(start_s + window_s, math.nextafter(start_s, math.inf))
            due_s = max(due_s + window_s / speed, self._clock.now() - _CATCH_UP_S)
            await self._clock.sleep(max(0.0, due_s - self._clock.now()))
            next_s = await self._cue(start_s, end_s)

    async def _cue(self, start_s: float, end_s: float) -> float | None:
        """Have one window played, and return the time of the first message after it."""
        self._number += 1
        self._next_s, self._consumed = {}, set()
        while True:
            playing = [topic for topic, name in self._players.items() if not self._has_ended(name)]
            consumers = {name for name in self._consumers if not self._has_ended(name)}
            self._bus.publish(
                topics.CUE, Cue(number=self._number, start_s=start_s, end_s=end_s, topics=playing)
            )
            with anyio.move_on_after(_REPEAT_S):
                while not (self._next_s.keys() >= set(playing) and self._consumed >= consumers):
                    self._news = anyio.Event()
                    await self._news.wait()
                return min((t for t in self._next_s.values() if t is not None), default=None)

    def _on_word(self, _: str, word: Played | Consumed) -> None:
        if word.number == self._number:
            if isinstance(word, Played):
                self._next_s[word.topic] = word.next_s
            else:
                self._consumed.add(word.name)
            self._news.set()
