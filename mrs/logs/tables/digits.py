"""Columns as the bytes of CSV rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def text_cell(text: str) -> str:
    """Text as a cell that a spreadsheet shows and does not run."""
    if text.startswith(FORMULA_STARTS):
        text = f"'{text}"
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def format_rows(columns: Sequence[NDArray[Any]], decimals: Sequence[int | None]) -> bytes:
    """The rows, with no zeros at the end of a number. With None for decimals, it keeps every digit."""
    rows = zip(*map(_cells, columns, decimals), strict=True)
    return "".join([",".join(row) + "\n" for row in rows]).encode(errors="replace")


def format_rows_compiled(columns: Sequence[NDArray[Any]], decimals: Sequence[int | None]) -> bytes:
    """The same bytes, many times faster, at the cost of importing numba."""
    from mrs.logs.tables import kernels

    values = np.empty((len(columns), len(columns[0])))
    places = np.full(len(columns), kernels.TEXT)
    texts: list[bytes] = []
    room = values.size * kernels.MAX_NUMBER_BYTES
    for index, (column, count) in enumerate(zip(columns, decimals, strict=True)):
        if count is not None and column.dtype.kind in "fiub":
            values[index], places[index] = column, count
        else:  # one text for each run of equal cells
            changes = np.r_[True, column[1:] != column[:-1]]
            values[index] = len(texts) - 1 + np.cumsum(changes)
            cells = [cell.encode(errors="replace") for cell in _cells(column[changes], count)]
            room += len(column) * max(map(len, cells))
            texts += cells
    starts = np.cumsum([0, *map(len, texts)])
    out = np.empty(room, np.uint8)
    size = kernels.write_rows(values, places, np.frombuffer(b"".join(texts), np.uint8), starts, out)
    return out[:size].tobytes() if size >= 0 else format_rows(columns, decimals)


def _cells(column: NDArray[Any], decimals: int | None) -> list[str]:
    if decimals is None or column.dtype.kind not in "fiub":
        return list(map(_in_full, column.tolist()))
    with np.errstate(over="ignore"):
        scaled = np.rint(column.astype(np.float64) * 10.0**decimals)
    rounded = (scaled / 10.0**decimals + 0.0).tolist()
    form = f"%#.{decimals}f"
    cells = [(form % value).rstrip("0").rstrip(".") for value in rounded]
    for row in np.flatnonzero(~(np.abs(scaled) < 2**52)):
        cells[row] = _in_full(float(column[row]))
    return cells


def _in_full(value: object) -> str:
    if isinstance(value, str):
        return text_cell(value)
    value = int(value) if isinstance(value, bool) else value
    return "" if value is None or value != value else str(value).removesuffix(".0")
