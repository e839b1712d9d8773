"""The rows of a text table as numbers, a block at a time.

A clean block goes to numpy's reader, or first to our kernel if the file is large. One that they refuse is
read line by line, where each fault has a name.
"""

import io
import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from mrs.errors import InputError, or_decode
from mrs.files import open_text
from mrs.logs.tables.cells import is_value, number
from mrs.logs.tables.layout import SPACES, TableLayout, is_comment, split
from mrs.progress import Advance

log = logging.getLogger(__name__)

Parser = Callable[[str], float]
FILLER = "+nan"
"""Stands in for an empty cell, which numpy's reader refuses. A Parser may be given it."""
MAX_LINE_CHARS = 1 << 16
_BLOCK_CHARS = 1 << 20
_MAX_LINES_IN_CELL = 20
_BYTES_WORTH_COMPILING = 32 << 20
_TOTAL = re.compile(r"(grand )?totals?:?|(sum|average|mean):?", re.IGNORECASE)
_MAX_LINES_OF_TOTALS = 20


class RowParser:
    """Reads the columns that `parsers` has the indices of. None for a parser means a plain number."""

    def __init__(
        self, layout: TableLayout, parsers: dict[int, Parser | None], skip_bad_lines: bool, lazy: bool
    ) -> None:
        self._compiled = not lazy and layout.path.stat().st_size > _BYTES_WORTH_COMPILING
        self._layout = layout
        self._parsers = parsers
        self._skip_bad_lines = skip_bad_lines
        self._width = max(layout.width, len(layout.labels))
        self._ragged = sum(len(row) < self._width for row in layout.sample[:-1]) > 1
        self._faults: Counter[str] = Counter()
        self._first_line: dict[str, int] = {}

    def blocks(self, advance: Advance | None = None) -> Iterator[NDArray[np.float64]]:
        """Arrays with a column for each parser. `advance` is told the bytes read."""
        path, line, done = self._layout.path, len(self._layout.above) + 1, 0
        with open_text(path) as file:
            for _ in self._layout.above:
                file.readline()
            following = file.read(_BLOCK_CHARS)
            while text := following:
                text += (end := file.readline(MAX_LINE_CHARS))
                if len(end) == MAX_LINE_CHARS and end.strip("\0"):
                    too_long = line + text.count("\n")
                    raise InputError(f"{path}: line {too_long} has more than {MAX_LINE_CHARS} characters")
                for _ in range(_MAX_LINES_IN_CELL):
                    if '"' in text and text.count('"') % 2:
                        text += file.readline(MAX_LINE_CHARS)
                following = file.read(_BLOCK_CHARS)
                if not following.strip("\0"):
                    text = self._without_cut_line(self._without_totals(text, line), line)
                block = self._parse_block(text)
                yield self._parse_by_line(text.split("\n"), line) if block is None else block
                line += text.count("\n")
                if advance:
                    advance(file.buffer.tell() - done)
                    done = file.buffer.tell()
        for fault, count in self._faults.items():
            more = f" (and {count - 1} more)" if count > 1 else ""
            log.warning("%s: line %d%s %s", path, self._first_line[fault], more, fault)

    def _note(self, line: int, fault: str) -> None:
        self._faults[fault] += 1
        self._first_line.setdefault(fault, line)

    def _without_totals(self, text: str, first_line: int) -> str:
        """A spreadsheet's sums, below its rows, would pass for one more row."""
        body, end = text, len(text)
        totals: list[int] = []
        for _ in range(_MAX_LINES_OF_TOTALS):
            body, last = body.rpartition("\n")[::2]
            first_cell = next(filter(None, split(last, self._layout.separator)), "")
            if _TOTAL.fullmatch(first_cell):
                end = len(body) + bool(body)
                totals.insert(0, first_line + text.count("\n", 0, end))
            elif re.search(r"\w", last):
                break
        for line in totals:
            self._note(line, "is a total, and was left out")
        return text[:end]

    def _without_cut_line(self, text: str, first_line: int) -> str:
        """A logger that loses power leaves part of a row, and maybe part of a number."""
        text = text.rstrip("\0\x1a")
        body, _, last = text.rstrip("\n").rpartition("\n")
        cells = split(last, self._layout.separator)
        if not any(map(is_value, cells)) or is_comment(last) or last.count('"') % 2:
            return text
        ended = text.endswith("\n")
        before = [split(line, self._layout.separator) for line in body.rsplit("\n", 30)[-30:] if line]
        before = before or self._layout.sample[:-1]
        if len(cells) < self._width:
            cut = bool(before) and (len(cells) < min(map(len, before[-5:])) or not (ended or self._ragged))
        else:
            digits = {_last_digits(row[-1]) for row in before}
            shorter = len(before) >= 5 and len(digits) == 1 and _last_digits(cells[-1]) < min(digits)
            cut = not ended and (shorter or bool(re.search(r"^[-+]$|\d[eE][-+]?$", cells[-1])))
        if cut:
            self._note(first_line + body.count("\n") + bool(body), "is cut off, and was left out")
        return body if cut else text

    def _parse_block(self, text: str) -> NDArray[np.float64] | None:
        layout = self._layout
        if not text or text.isspace():
            return None
        if layout.decimal != ".":
            if layout.separator == "," or "." in text or any(self._parsers.values()):
                return None
            text = text.replace(",", ".")
        if self._compiled and layout.separator != SPACES:
            with suppress(ValueError):
                return self._load_compiled(text)
        with suppress(ValueError):
            return self._load(text)
        if layout.separator != SPACES:
            with suppress(ValueError):
                return self._load(_filled(text, layout.separator))
        return None

    def _load_compiled(self, text: str) -> NDArray[np.float64]:
        from mrs.logs.tables import kernels

        data = (text if text.endswith("\n") else f"{text}\n").encode(errors="replace")
        kinds = np.full(self._width, kernels.SKIPPED)
        for index, parser in self._parsers.items():
            kinds[index] = kernels.SPAN if parser else kernels.NUMBER
        codes = np.frombuffer(data, np.uint8)
        columns = np.empty((len(self._parsers), np.count_nonzero(codes == ord("\n"))))
        if kernels.read_rows(codes, ord(self._layout.separator), kinds, columns) < 0:
            raise ValueError
        for column, parser in zip(columns, self._parsers.values(), strict=True):
            if parser:
                spans, which = np.unique(column.astype(np.int64), return_inverse=True)
                places = (divmod(span, kernels.SPAN_BASE) for span in spans.tolist())
                column[:] = np.array([parser(data[at : at + size].decode()) for at, size in places])[which]
        return columns.T

    def _load(self, text: str) -> NDArray[np.float64]:
        separator, wanted = self._layout.separator, list(self._parsers)
        every = wanted == list(range(self._width))
        block = np.loadtxt(
            io.StringIO(text) if '"' in text else text.split("\n"),
            delimiter=None if separator == SPACES else separator,
            usecols=None if every else wanted,
            converters={index: parser for index, parser in self._parsers.items() if parser} or None,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
        if every:
            regular = block.shape[1] == self._width
        elif separator == SPACES:
            regular = len(text.split()) == len(block) * self._width
        else:  # numpy does not look at the length of a row when it picks columns
            regular = '"' in text or text.count(separator) / len(block) in (self._width - 1, self._width)
        if not regular:
            raise ValueError
        return block

    def _parse_by_line(self, lines: list[str], first_line: int) -> NDArray[np.float64]:
        rows = []
        for line, text in _records(lines, first_line):
            try:
                if row := self._row(text, line):
                    rows.append(row)
            except ValueError as error:
                if not self._skip_bad_lines:
                    raise InputError(
                        f"{self._layout.path}: line {line}: {error}; mend it" + or_decode("--skip-bad-lines")
                    ) from None
                self._note(line, "is damaged, and was left out")
        return np.array(rows, dtype=np.float64).reshape(-1, len(self._parsers))

    def _row(self, text: str, line: int) -> list[float] | None:
        layout = self._layout
        cells = split(text.replace("\0", ""), layout.separator)
        if not any(cells) or is_comment(text):
            return None
        if not any(map(is_value, cells)):
            self._note(line, "holds no numbers, and was left out")
            return None
        if any(cells[self._width :]):
            raise ValueError(f"it has {len(cells)} cells, not {self._width}")
        if len(cells) < self._width and not self._ragged:
            self._note(line, "is short: the cells that it lacks were taken as empty")
        row = []
        for index, parser in self._parsers.items():
            cell = cells[index] if index < len(cells) else ""
            try:
                row.append(parser(cell) if parser else self._number(cell))
            except ValueError as error:
                name = layout.labels[index] if index < len(layout.labels) else index + 1
                raise ValueError(f"column {name}: {error}") from None
        return row

    def _number(self, cell: str) -> float:
        if self._layout.decimal == ".":
            try:
                return float(cell) if cell else math.nan
            except ValueError:
                pass
        return number(cell, self._layout.decimal)


def _records(lines: list[str], first_line: int) -> Iterator[tuple[int, str]]:
    """The lines with their numbers, joined where a quoted cell holds line ends."""
    index = 0
    while index < len(lines):
        span = 1
        if lines[index].count('"') % 2 and not is_comment(lines[index]):
            following = lines[index + 1 : index + _MAX_LINES_IN_CELL]
            span = next((n for n, line in enumerate(following, 2) if line.count('"') % 2), 1)
        yield first_line + index, "\n".join(lines[index : index + span])
        index += span


def _filled(text: str, separator: str) -> str:
    pair, filled_pair = separator * 2, f"{separator}{FILLER}{separator}"
    text = text.replace(pair, filled_pair).replace(pair, filled_pair)
    return text.replace(f"{separator}\n", f"{separator}{FILLER}\n")


def _last_digits(cell: str) -> tuple[bool, int]:
    """Whether a number has decimals, and how many; or else how long it is."""
    *whole, last = re.split("[.,]", cell.lstrip("+-"))
    return bool(whole), len(last)
