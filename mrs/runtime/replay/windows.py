"""One topic of a drive or a recording, handed out a window at a time."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator

from mrs.bus.subscription import QUEUE_LIMIT
from mrs_messages import Message

LONGEST_WINDOW_S = 1.0
WINDOW_BYTES = 4 << 20
"""A window ends early at this much of one topic, so that it fits the queues on its way."""

Row = tuple[float, Message]
"""When a message was recorded, and the message."""

_log = logging.getLogger(__name__)


class WindowReader:
    """`size_of` gives a message's bytes, where they may be many."""

    def __init__(self, rows: Iterator[Row], size_of: Callable[[Message], int] = lambda _: 0) -> None:
        self._rows, self._size_of = (row for row in rows if math.isfinite(row[0])), size_of
        self._ahead: deque[tuple[Row, int]] = deque()
        self._ahead_bytes = 0
        self._last: tuple[float, list[Row]] = (math.nan, [])
        self._read_ahead()

    @property
    def next_s(self) -> float | None:
        return self._ahead[0][0][0] if self._ahead else None

    @property
    def until_s(self) -> float:
        """Where the next window must end, at the latest."""
        return math.nextafter(self._ahead[-1][0][0], math.inf) if self._is_full() else math.inf

    def _is_full(self) -> bool:
        return self._ahead_bytes >= WINDOW_BYTES or len(self._ahead) >= QUEUE_LIMIT

    def _read_ahead(self, span_s: float = LONGEST_WINDOW_S) -> None:
        ahead = self._ahead
        while not (ahead and (ahead[-1][0][0] - ahead[0][0][0] >= span_s or self._is_full())):
            if (row := next(self._rows, None)) is None:
                return
            ahead.append((row, size := self._size_of(row[1])))
            self._ahead_bytes += size

    def _pop(self) -> Row:
        row, size = self._ahead.popleft()
        self._ahead_bytes -= size
        if not self._ahead:
            self._read_ahead(0.0)
        return row

    def is_behind(self, start_s: float) -> bool:
        return bool(self._ahead) and self._ahead[0][0][0] < start_s

    def skip_to(self, start_s: float) -> None:
        while self.is_behind(start_s):
            self._pop()

    def window(self, start_s: float, end_s: float) -> list[Row]:
        """The rows up to `end_s`. The same window may be asked for again."""
        if start_s != self._last[0]:
            rows: list[Row] = []
            while self.is_behind(end_s) and len(rows) < QUEUE_LIMIT:
                rows.append(self._pop())
            if self.is_behind(end_s):
                _log.warning(
                    "over %d rows from %.3f to %.3f s; skipping the rest", QUEUE_LIMIT, start_s, end_s
                )
                self.skip_to(end_s)
            self._last = start_s, rows
            self._read_ahead()
        return self._last[1]
