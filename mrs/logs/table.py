"""Columns of numbers by name, read from CSV."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrs.files import read_text

Table = dict[str, NDArray[Any]]
"""Columns of one length. An empty cell of a number column is NaN; text columns, such as `mode`, hold str."""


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


def read_table(path: Path) -> Table:
    """The columns of a CSV file."""
    header, *rows = csv.reader(read_text(path).splitlines())
    cells = {name: [row[i] for row in rows] for i, name in enumerate(header)}
    return {
        name: np.array(c, dtype=object)
        if name in ("mode", "fix_kind")
        else np.array([x or "nan" for x in c], float)
        for name, c in cells.items()
    }


def read_chunks(path: Path) -> Iterator[Table]:
    """The same, in pieces."""
    yield read_table(path)
