"""A component's inputs: as they arrive when live, and in recorded order in a replay."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Any

from mrs.bus.subscription import QUEUE_LIMIT
from mrs.runtime.component import Component
from mrs_messages import Topic, topics
from mrs_messages.system import Consumed, Cue, Played

Take = Callable[[str, Any, float | None], None]
"""Takes a topic's name, a message, and, if it was played, when it was recorded."""

_RANK = {topic.name: rank for rank, topic in enumerate(topics.MEASUREMENTS)}


class InOrder:
    """The estimator's side of a replay; see `conductor`. The component must list `consumed` in `publishes`.

    `after_window` is called once a window has been taken, before the conductor is told.
    """

    def __init__(
        self,
        component: Component,
        heard: Sequence[Topic[Any]],
        take: Take,
        after_window: Callable[[], None] = lambda: None,
    ) -> None:
        self._component, self._take, self._after_window = component, take, after_window
        self._heard = {topic.name for topic in heard}
        self._played = self._heard & component.context.plan.played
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
            self._played |= self._heard.intersection(message.topics)  # the drive may be on another computer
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
            rank = _RANK.get(played.topic, len(_RANK))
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
