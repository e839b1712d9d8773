"""Tables in memory, which are columns by name, and the way between them and messages."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mrs_messages import Message

Table = dict[str, NDArray[Any]]
M = TypeVar("M", bound=Message)
_ROWS_AT_ONCE = 4096
_WORD_LISTS = {"faults"}  # fields whose words are joined by spaces in a cell


def row_count(table: Table) -> int:
    return len(next(iter(table.values()), ()))


def take_rows(table: Table, rows: slice | NDArray[Any]) -> Table:
    """The rows that a slice, a mask or an array of indices picks."""
    return {name: column[rows] for name, column in table.items()}


def concatenate(tables: Sequence[Table]) -> Table:
    """Tables one after the other. A column that some of them lack is empty there."""
    blanks = {n: "" if c.dtype.kind in "UO" else np.nan for table in tables for n, c in table.items()}
    return {
        name: np.concatenate([t[name] if name in t else np.full(row_count(t), blank) for t in tables])
        for name, blank in blanks.items()
    }


def cut_tables(tables: dict[str, Table], times_s: Iterable[float]) -> Iterator[dict[str, Table]]:
    """Tables in the order of time, as consecutive stretches: one more than there are times."""
    for span_s in itertools.pairwise([-np.inf, *times_s, np.inf]):
        yield {name: take_rows(t, slice(*np.searchsorted(t["time_s"], span_s))) for name, t in tables.items()}


def to_table(messages: Iterable[Message], *, keep_empty: bool = False) -> Table:
    """Messages of one type as columns. Those that are null throughout are left out, unless `keep_empty`."""
    stream = iter(messages)
    if (first := next(stream, None)) is None:
        return {}
    table = concatenate(list(to_chunks(itertools.chain([first], stream))))
    rows = row_count(table)
    names = (name for name in type(first).model_fields if keep_empty or name in table)
    return {name: table[name] if name in table else np.full(rows, np.nan) for name in names}


def to_chunks(messages: Iterable[Message]) -> Iterator[Table]:
    """The same in pieces, each with the columns that it has values for."""
    stream = iter(messages)
    while batch := list(itertools.islice(stream, _ROWS_AT_ONCE)):
        chunk: Table = {}
        for name in type(batch[0]).model_fields:
            cells = [getattr(message, name) for message in batch]
            example = next((cell for cell in cells if cell is not None), None)
            if name in _WORD_LISTS:
                chunk[name] = np.array([" ".join(cell) for cell in cells], dtype=object)
            elif isinstance(example, str):
                chunk[name] = np.array([cell or "" for cell in cells], dtype=object)
            elif isinstance(example, int | float):
                chunk[name] = np.array(cells, dtype=np.float64)
        yield chunk


def to_messages(table: Table, model: type[M]) -> Iterator[M]:
    """Rows as messages. An empty cell is null where the field may be, and NaN where it may not."""
    names = [name for name in model.model_fields if name in table]
    required = {name for name in names if model.model_fields[name].is_required()}
    lists = _WORD_LISTS.intersection(names)
    for start in range(0, row_count(table), _ROWS_AT_ONCE):
        for row in zip(*(table[name][start : start + _ROWS_AT_ONCE].tolist() for name in names), strict=True):
            cells = {n: v for n, v in zip(names, row, strict=True) if n in required or (v == v and v != "")}
            yield model(**cells | {name: cells[name].split() for name in lists if name in cells})
