"""Keeps a replay in lockstep.

The drive is played in short windows. For each, the scheduler publishes `cue`; every player publishes its
share and then `played`; every synchronizer hands the window to its component in recorded order and then
publishes `consumed`. Only then comes the next cue. So the result depends on neither the speed nor the
operating system, and a component that is restarted gets its cue again and misses nothing.
"""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Any

import anyio

from mrs.bus.bus import Bus
from mrs.bus.subscription import QUEUE_LIMIT
from mrs.runtime.clock import Clock
from mrs.runtime.component import Component
from mrs.runtime.plan import Plan
from mrs_messages import Topic, topics
from mrs_messages.system import Consumed, Cue, Played

_CUE_EVERY_S = 0.04
_LONGEST_WINDOW_S = 1.0
_LONGEST_GAP_S = 5.0  # a longer silence in the drive is skipped
_REPEAT_S = 0.25
_CATCH_UP_S = 0.25  # how far behind it may fall and still make that up

Take = Callable[[str, Any, float | None], None]
"""Takes a topic's name, a message, and, if it was played, when it was recorded."""


class Scheduler:
    """Sets the pace, from the launcher."""

    def __init__(self, plan: Plan, bus: Bus, clock: Clock, has_ended: Callable[[str], bool]) -> None:
        self._bus, self._clock, self._has_ended = bus, clock, has_ended
        members = plan.members.values()
        self._players = {t: m.name for m in members if m.is_player for t in m.publishes & plan.played}
        self._consumers = {m.name for m in members if "consumed" in m.publishes}
        self._number = time.time_ns() // 1000  # rises across runs, for listeners on other computers
        self._next_s: dict[str, float | None] = {}
        self._consumed: set[str] = set()
        self._news = anyio.Event()

    async def run(self, speed: float) -> None:
        """Return when the drive has ended."""
        self._bus.tap([topics.PLAYED, topics.CONSUMED], self._on_answer)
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

    def _on_answer(self, _: str, answer: Played | Consumed) -> None:
        if answer.number == self._number:
            if isinstance(answer, Played):
                self._next_s[answer.topic] = answer.next_s
            else:
                self._consumed.add(answer.name)
            self._news.set()


class Synchronizer:
    """A component's inputs: as they arrive when live, and in recorded order in a replay.

    The component must publish `consumed`. Messages of one instant are taken in the order of `heard`.
    `after_window` is called once a window has been taken, before the scheduler is told.
    """

    def __init__(
        self,
        component: Component,
        heard: Sequence[Topic[Any]],
        take: Take,
        after_window: Callable[[], None] = lambda: None,
    ) -> None:
        self._component, self._take, self._after_window = component, take, after_window
        self._heard = {topic.name: rank for rank, topic in enumerate(heard)}
        self._played = self._heard.keys() & component.context.plan.played
        self._arrived: defaultdict[str, deque[Any]] = defaultdict(lambda: deque(maxlen=QUEUE_LIMIT))
        self._windows: dict[str, tuple[int, list[tuple[float, int, str, Any]]]] = {}
        self._cue: Cue | None = None
        self._done = -1
        component.tap([*heard, topics.CUE, topics.PLAYED], self._on_message)

    def _on_message(self, name: str, message: Any) -> None:
        if name in self._played:
            self._arrived[name].append(message)
        elif name == "cue":
            self._cue = message
            self._played |= self._heard.keys() & message.topics  # the drive may be on another computer
            self._advance()
        elif name == "played":
            self._close_window(message)
        else:
            self._take(name, message, None)

    def _close_window(self, played: Played) -> None:
        if played.topic not in self._heard:
            return
        arrived, count = list(self._arrived.pop(played.topic, ())), len(played.recorded_s)
        if len(arrived) >= count:  # or else some were lost, and the cue will be repeated
            rank = self._heard[played.topic]
            rows = zip(played.recorded_s, arrived[len(arrived) - count :], strict=True)
            self._windows[played.topic] = played.number, [(at, rank, played.topic, m) for at, m in rows]
            self._advance()

    def _advance(self) -> None:
        if (cue := self._cue) is None:
            return
        if cue.number != self._done:
            windows = [self._windows.get(name, (-1, [])) for name in cue.topics if name in self._heard]
            if any(number != cue.number for number, _ in windows):
                return
            merged = sorted((row for _, rows in windows for row in rows), key=lambda row: row[:2])
            for recorded_s, _, name, message in merged:
                self._take(name, message, recorded_s)
            self._done = cue.number
            self._after_window()
        self._component.bus.publish(topics.CONSUMED, Consumed(number=cue.number, name=self._component.name))
