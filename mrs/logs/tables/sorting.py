"""Columns of numbers by name, read from a text file and put in the order of time."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from mrs.errors import InputError
from mrs.logs.tables.reader import TableFile
from mrs.table import Table, concatenate, row_count, take_rows

log = logging.getLogger(__name__)

SORTED_ROWS = 50_000
"""How far a row may be from its place, in a file that is not read whole."""


def read_table(path: Path) -> Table:
    """A file's columns under our names and in our units."""
    return whole_in_order(TableFile(path).chunks(), path)


def whole_in_order(chunks: Iterable[Table], source: Path | str) -> Table:
    """The chunks as one table, sorted by time, without the rows that have none."""
    (table,) = in_order([concatenate(list(chunks))], source)
    return table


def in_order(chunks: Iterable[Table], source: Path | str) -> Iterator[Table]:
    """The same, holding back only enough rows to sort them. There is always one piece at least."""
    held: list[Table] = []
    given_s = -np.inf
    untimed = stepped_back = late = 0

    def sorted_rows() -> Table:
        nonlocal untimed, stepped_back, late
        table = held[0] if len(held) == 1 else concatenate(held)
        if "time_s" not in table:
            return table
        time_s = table["time_s"]
        usable = np.isfinite(time_s) & (time_s >= given_s)
        if not usable.all():
            untimed += int(np.sum(~np.isfinite(time_s)))
            late += int(np.sum(np.isfinite(time_s) & ~usable))
            table = take_rows(table, usable)
        if late > SORTED_ROWS // 100:
            raise InputError(
                f"{source}: rows are more than {SORTED_ROWS} out of order; `mrs decode` sorts them"
            )
        if steps := int(np.sum(np.diff(table["time_s"]) < 0)):
            stepped_back += steps
            table = take_rows(table, np.argsort(table["time_s"], kind="stable"))
        return table

    for chunk in chunks:
        if sum(map(row_count, held)) >= 3 * SORTED_ROWS:
            table = sorted_rows()
            held = [take_rows(table, slice(-SORTED_ROWS, None))]
            if row_count(ready := take_rows(table, slice(-SORTED_ROWS))):
                given_s = ready["time_s"][-1] if "time_s" in ready else given_s
                yield ready
        held.append(chunk)
    table = sorted_rows()
    for count, what in (
        (untimed, "rows with no time, left out"),
        (late, "rows far out of order, left out"),
        (stepped_back, "steps back in time, now sorted"),
    ):
        if count:
            log.warning("%s: %s: %d", source, what, count)
    yield table
