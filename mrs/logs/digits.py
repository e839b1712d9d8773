"""Columns as CSV bytes, with no Python work for each cell.

A cell is built of four-byte words, each looked up in a table by a group of its digits. The leading and
trailing zeros that a number does not show are NUL bytes in those tables, and a last pass deletes them.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint32]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def format_rows(columns: Sequence[NDArray[Any]], decimals: Sequence[int | None]) -> bytes:
    """The rows, each with a line end *before* it. With None for decimals, a number keeps every digit."""
    words: list[Words] = []
    for index, (column, places) in enumerate(zip(columns, decimals, strict=True)):
        words.extend(_column_words(column, places, "," if index else "\n"))
    return np.array(words).T.tobytes().translate(None, b"\0")


def text_cell(text: str) -> str:
    """Text as a cell that a spreadsheet shows and does not run."""
    if text.startswith(FORMULA_STARTS):
        text = f"'{text}"
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _column_words(column: NDArray[Any], decimals: int | None, separator: str) -> Iterator[Words]:
    if column.dtype.kind in "iub":
        decimals = 0
    if column.dtype.kind in "fiub" and decimals is not None:
        scaled = np.rint(column.astype(np.float64, copy=False) * 10.0**decimals)
        missing = np.isnan(scaled)
        scaled[missing] = 0
        size = np.abs(scaled)
        if (largest := size.max()) < 2**53:
            number = size.astype(np.int64)
            whole = number // 10**decimals
            yield from _whole_words(whole, int(largest) // 10**decimals, scaled < 0, missing, separator)
            yield from _fraction_words(number - whole * 10**decimals, decimals)
            return
    yield from _text_words(column, separator)


def _whole_words(
    whole: NDArray[np.int64], largest: int, negative: NDArray[np.bool_], missing: NDArray[np.bool_], mark: str
) -> list[Words]:
    """The separator, the sign and two digits; then four digits a word."""
    words: list[Words] = []
    for _ in range((len(str(largest)) + 1) // 4):
        higher = whole // 10_000
        index = whole - higher * 10_000 + 10_000 * (higher == 0)
        if not words:
            index[(whole == 0) & ~missing] = 20_000
        words.append(_whole_table().take(index))
        whole = higher
    index = whole + 100 * negative
    index[missing] = 200
    return [_first_table(mark, shows_zero=not words).take(index), *reversed(words)]


def _fraction_words(fraction: NDArray[np.int64], decimals: int) -> Iterator[Words]:
    """The point and three digits; then four digits a word."""
    if not decimals:
        return
    more = decimals // 4
    if padding := 3 + 4 * more - decimals:
        fraction *= 10**padding
    for left in range(more, -1, -1):
        table = _fraction_table(first=left == more)
        if left:
            group = fraction // 10_000**left
            fraction -= group * 10_000**left
            yield table.take(group + len(table) // 2 * (fraction != 0))
        else:
            yield table.take(fraction)


def _text_words(column: NDArray[Any], separator: str) -> Iterator[Words]:
    """Any column, by Python, but once for each run of equal cells."""
    starts = np.flatnonzero(np.r_[True, column[1:] != column[:-1]])
    cells = [(separator + _spelled(value)).encode(errors="replace") for value in column[starts].tolist()]
    width = -(-max(map(len, cells)) // 4)
    words = np.array(cells, dtype=f"S{4 * width}").view(np.uint32).reshape(-1, width)
    yield from words.repeat(np.diff(starts, append=len(column)), axis=0).T


def _spelled(value: object) -> str:
    if isinstance(value, str):
        return text_cell(value)
    value = int(value) if isinstance(value, bool) else value
    return "" if value is None or value != value else str(value).removesuffix(".0")


def _table(texts: list[str]) -> Words:
    return np.array(texts, dtype="S4").view(np.uint32)


@functools.cache
def _first_table(separator: str, shows_zero: bool) -> Words:
    digits = ["0" if shows_zero else "", *map(str, range(1, 100))]
    return _table([f"{separator}{sign}{text}" for sign in ("", "-") for text in digits] + [separator])


@functools.cache
def _whole_table() -> Words:
    """Groups within a number, then groups that lead one, then a lone zero."""
    groups = [f"{group:04}" for group in range(10_000)]
    return _table([*groups, *(group.lstrip("0") for group in groups), "0"])


@functools.cache
def _fraction_table(first: bool) -> Words:
    """Groups that end a number, then groups that more digits follow."""
    groups = [f".{g:03}" for g in range(1000)] if first else [f"{g:04}" for g in range(10_000)]
    return _table([group.rstrip("0").rstrip(".") for group in groups] + groups)
