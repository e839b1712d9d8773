"""Numbers to text and back, compiled. Importing this costs numba, so only large files come here.

Each kernel does the plain case and returns −1 for any other, which the caller then does in Python.
"""

import math
from typing import Any

import numpy as np

from mrs.nav.math.jit import kernel

TEXT = -1
"""In place of a column's decimals: its values are indices of texts."""
SKIPPED, NUMBER, SPAN = 0, 1, 2
"""What to make of a column. A SPAN is `start * SPAN_BASE + length` of the first in a run of equal cells."""
SPAN_BASE = 1 << 20
MAX_NUMBER_BYTES = 19

_LINE_END, _QUOTE, _COMMA, _MINUS, _POINT, _ZERO = b'\n",-.0'
_POWERS = 10.0 ** np.arange(23)  # all exact
_PAIRS = np.frombuffer("".join(f"{n:02}" for n in range(100)).encode(), np.uint8)
_u = np.uint64  # numba checks a signed index for being negative, and divides it more slowly


@kernel
def write_rows(values: Any, decimals: Any, texts: Any, text_starts: Any, out: Any) -> int:
    """Write (columns, rows) values as CSV into `out`, and return the number of bytes."""
    one, two, hundred = _u(1), _u(2), _u(100)
    end = _u(0)
    for row in range(values.shape[1]):
        for column in range(values.shape[0]):
            value, places = values[_u(column), _u(row)], decimals[_u(column)]
            if places == TEXT:
                for at in range(text_starts[int(value)], text_starts[int(value) + 1]):
                    out[end] = texts[at]
                    end += one
            elif not math.isnan(value):
                scale = _POWERS[_u(places)]
                scaled = np.rint(abs(value) * scale)
                if not scaled < 2.0**52:
                    return -1
                out[end] = _MINUS
                end += _u((value < 0) & (scaled > 0))
                units = np.floor(abs(value))
                units += scaled - units * scale >= scale  # rounding has carried
                whole, fraction = _u(np.int64(units)), _u(np.int64(scaled - units * scale))
                digits = one
                while units >= _POWERS[digits]:
                    digits += one
                end += digits
                for back in range(1, np.int64(digits) + 1):
                    out[end - _u(back)] = _u(_ZERO) + whole % _u(10)
                    whole //= _u(10)
                if fraction:
                    point = end
                    end += _u(places) + one
                    pair_at = end
                    while pair_at > point + one:  # an odd count spills a zero onto the point's place
                        pair_at -= two
                        pair = fraction % hundred * two
                        out[pair_at], out[pair_at + one] = _PAIRS[pair], _PAIRS[pair + one]
                        fraction //= hundred
                    out[point] = _POINT
                    while out[end - one] == _ZERO:
                        end -= one
            out[end] = _COMMA
            end += one
        out[end - one] = _LINE_END
    return int(np.int64(end))


@kernel
def read_rows(text: Any, separator: int, kinds: Any, out: Any) -> int:
    """Read whole lines into `out`, which is (columns not skipped, rows), and return the number of rows.

    A whole number below 2⁵³ over a power of ten is one correctly rounded division, so it is exact.
    """
    one = _u(1)
    at, row = _u(0), 0
    while at < _u(len(text)):
        kept = 0
        for column in range(len(kinds)):
            start, kind = at, kinds[column]
            if kind == NUMBER:
                negative = text[at] == _MINUS
                at += _u(negative)
                number, point, digits = _u(0), _u(0), 0
                while True:
                    byte = text[at]
                    if _ZERO <= byte <= _ZERO + 9:
                        number = number * _u(10) + _u(byte - _ZERO)
                        digits += 1
                    elif byte == _POINT and not point:
                        point = at + one
                    else:
                        break
                    at += one
                if digits > 18 or number > _u(2**53) or (digits == 0 and at > start):
                    return -1
                value = np.int64(number) / _POWERS[at - point if point else _u(0)] if digits else np.nan
                out[kept, row] = -value if negative else value
            else:
                while text[at] != separator and text[at] != _LINE_END:
                    if text[at] == _QUOTE:
                        return -1
                    at += one
                if kind == SPAN:
                    first, length = np.int64(start), np.int64(at - start)
                    before = np.int64(out[kept, row - 1]) if row else 0
                    same = row > 0 and before % SPAN_BASE == length
                    for offset in range(length if same else 0):
                        same &= text[first + offset] == text[before // SPAN_BASE + offset]
                    out[kept, row] = before if same else first * SPAN_BASE + length
            kept += kind != SKIPPED
            if text[at] != (_LINE_END if column == len(kinds) - 1 else separator):
                return -1
            at += one
        row += 1
    return row
