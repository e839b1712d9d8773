"""The time at which a message counts as recorded."""

import math

from mrs_messages import Message

_NEAR_S = 2.5  # two of a replay's windows


class RecordingTime:
    """Live, it is when the message arrived. In a replay it runs at the drive's own pace, whatever the speed,
    so that the new recording plays as the drive did. Within a topic it never goes back.
    """

    def __init__(self, not_before_s: float) -> None:
        self._not_before_s = not_before_s
        self._shift_s: float | None = None  # from the drive's recorded time to ours
        self._played_s = 0.0
        self._lag_s = 0.0  # of the drive's recorded time behind its messages' own
        self._last_s: dict[str, float] = {}

    @property
    def settled_s(self) -> float:
        """What is later must wait to be written, since inputs from before it are still to be played."""
        return math.inf if self._shift_s is None else self._played_s + self._shift_s

    def of(self, topic: str, message: Message, arrived_s: float, played_s: float | None) -> float:
        """`played_s` is when the drive recorded it, for a message that was played."""
        own_s: float | None = getattr(message, "time_s", None)
        if played_s is not None:
            if self._shift_s is None:
                self._shift_s = max(arrived_s, self._not_before_s) - played_s
            self._played_s = played_s
            if own_s is not None:
                self._lag_s = played_s - own_s
        if self._shift_s is None:
            found_s = arrived_s
        elif played_s is None and own_s is not None and abs(own_s + self._lag_s - self._played_s) <= _NEAR_S:
            # Inputs are played in windows. What is made from them belongs at its own time within one.
            found_s = own_s + self._lag_s + self._shift_s
        else:
            found_s = self.settled_s
        self._last_s[topic] = max(found_s, self._last_s.get(topic, found_s))
        return self._last_s[topic]
