"""Tables as plain CSV files."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mrs.files import written_whole
from mrs.logs.tables.digits import format_rows, format_rows_compiled, text_cell
from mrs.table import Table, row_count

_ROWS_AT_ONCE = 4000  # few enough to stay in the processor's cache
_CELLS_WORTH_COMPILING = 1_500_000  # Python writes as many in the time that numba takes to load
_DECIMALS = {
    r"time_s": 6,
    r"(.*_)?(lat|lon)_deg": 9,  # 0.1 mm
    r"gyro_.*_rad_s": 11,  # 2e-6 °/h, far below the best gyro's bias
    r"(sigma_)?rate_._rad_s|accel_._m_s2|quat_.": 7,
    r".*(_deg|vel_._m_s|vel_m_s)|speed_m_s": 5,
    r".*_m|mag_._ut|temperature_c|hdop|road_confidence": 4,
    r"satellites|reset_count|component_id|on_map|road_id": 0,
}


def decimals(name: str) -> int | None:
    """How many decimals a column is written with. None, for one that we do not know, is all of them."""
    return next((places for pattern, places in _DECIMALS.items() if re.fullmatch(pattern, name)), None)


@contextmanager
def table_writer(path: Path, names: Sequence[str] | None = None) -> Iterator[Callable[[Table], None]]:
    """Yield a function that appends a table's rows. The file appears only if the block ends well.

    The columns are `names`, or else those of the first table. One that a table lacks is left empty.
    """
    header = list(names or ())
    cells = 0
    with written_whole(path) as scratch, scratch.open("wb") as file:

        def append(table: Table) -> None:
            nonlocal cells
            if not header and table:
                header.extend(table)
                file.write(_header_line(header))
            rows = row_count(table)
            cells += rows * len(header)
            formatted = format_rows_compiled if cells > _CELLS_WORTH_COMPILING else format_rows
            columns = [np.asarray(table[n]) if n in table else np.full(rows, np.nan) for n in header]
            places = [decimals(name) for name in header]
            for start in range(0, rows, _ROWS_AT_ONCE):
                file.write(formatted([c[start : start + _ROWS_AT_ONCE] for c in columns], places))

        if header:
            file.write(_header_line(header))
        yield append


def _header_line(names: Sequence[str]) -> bytes:
    return f"{','.join(map(text_cell, names))}\n".encode()


def write_table(path: Path, table: Table) -> None:
    """Write a CSV file, whole or not at all. NaN is an empty cell."""
    with table_writer(path) as append:
        append(table)
