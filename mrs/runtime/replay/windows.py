"""One topic of a drive or a recording, handed out a window at a time."""

import logging
import math
from collections.abc import Iterator

from mrs.bus.subscription import QUEUE_LIMIT
from mrs_messages import Message

Row = tuple[float, Message]
"""When a message was recorded, and the message."""

_log = logging.getLogger(__name__)


class WindowReader:
    def __init__(self, rows: Iterator[Row]) -> None:
        self._rows = (row for row in rows if math.isfinite(row[0]))
        self._next = next(self._rows, None)
        self._last: tuple[float, list[Row]] = (math.nan, [])

    @property
    def next_s(self) -> float | None:
        return self._next and self._next[0]

    def is_behind(self, start_s: float) -> bool:
        return self._next is not None and self._next[0] < start_s

    def skip_to(self, start_s: float) -> None:
        while self.is_behind(start_s):
            self._next = next(self._rows, None)

    def window(self, start_s: float, end_s: float) -> list[Row]:
        """The rows up to `end_s`. The same window may be asked for again."""
        if start_s != self._last[0]:
            rows: list[Row] = []
            while self._next is not None and self._next[0] < end_s and len(rows) < QUEUE_LIMIT:
                rows.append(self._next)
                self._next = next(self._rows, None)
            if self.is_behind(end_s):
                _log.warning(
                    "over %d rows from %.3f to %.3f s; skipping the rest", QUEUE_LIMIT, start_s, end_s
                )
                self.skip_to(end_s)
            self._last = start_s, rows
        return self._last[1]
