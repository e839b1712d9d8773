"""The time at which a message counts as recorded."""

from mrs_messages import Message

_NEAR_S = 1.0


class RecordingTime:
    """Live, it is when the message arrived. In a replay it runs at the drive's own pace, whatever the speed,
    so that the new recording plays as the drive did.
    """

    def __init__(self, not_before_s: float) -> None:
        self._not_before_s = not_before_s
        self._shift_s: float | None = None  # from the drive's recorded time to ours
        self._played_s = 0.0
        self._lag_s = 0.0  # of the drive's recorded time behind its messages' own

    def of(self, message: Message, arrived_s: float, played_s: float | None) -> float:
        """`played_s` is when the drive recorded it, for a message that was played."""
        own_s: float | None = getattr(message, "time_s", None)
        if played_s is not None:
            if self._shift_s is None:
                self._shift_s = max(arrived_s, self._not_before_s) - played_s
            self._played_s = played_s
            self._lag_s = self._lag_s if own_s is None else played_s - own_s
        if self._shift_s is None:
            return arrived_s
        # Inputs are played in windows. What is made from them belongs at its own time within one.
        if played_s is None and own_s is not None and abs(own_s + self._lag_s - self._played_s) <= _NEAR_S:
            return own_s + self._lag_s + self._shift_s
        return self._played_s + self._shift_s
