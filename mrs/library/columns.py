"""The table that the library hands out."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol, Self, overload

import numpy as np
from numpy.typing import NDArray

from mrs.errors import nearest
from mrs.library.arguments import PathLike, as_path
from mrs.logs.tables.writer import write_table
from mrs.table import Table, row_count, take_rows

if TYPE_CHECKING:
    import pandas as pd


class TableLike(Protocol):
    """Columns by name: a DataFrame, a dict of arrays, a structured array or `Columns`."""

    def __getitem__(self, name: Any, /) -> Any: ...


class Columns:
    """Read-only NumPy arrays by name. As with a DataFrame, `len` counts rows and iteration gives names."""

    def __init__(self, table: Table) -> None:
        self._table = table

    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: slice | list[str] | list[int] | NDArray[Any]) -> Self: ...
    def __getitem__(self, key: Any) -> Any:
        """A column by its name; or a table of some names, or of the rows in a slice, a mask or indices."""
        if isinstance(key, str):
            if key not in self._table:
                raise KeyError(f"there is no column '{key}'; {nearest(key, self._table)}")
            column = self._table[key].view()
            column.flags.writeable = False
            return column
        if isinstance(key, list | tuple) and key and all(isinstance(name, str) for name in key):
            return type(self)({name: self[name] for name in key})
        if not isinstance(key, slice) and np.ndim(key) != 1:
            raise TypeError(f"give a column's name, a slice, a mask or a list, not {key!r:.40}")
        return type(self)(take_rows(self._table, key))

    def __len__(self) -> int:
        return row_count(self._table)

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        """Without this, NumPy and pandas would make a table of the names."""
        raise TypeError("use .to_pandas(), dict(table), or a column such as table['time_s']")

    def keys(self) -> list[str]:
        """The columns' names."""
        return list(self._table)

    def items(self) -> list[tuple[str, NDArray[Any]]]:
        return [(name, self[name]) for name in self._table]

    def to_pandas(self) -> pd.DataFrame:
        """A copy, as a DataFrame."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install 'mrs-nav[pandas]'") from None
        return pd.DataFrame(self._table, copy=True)

    def write(self, path: PathLike) -> None:
        """Write a CSV file, as the commands do."""
        write_table(as_path(path, "path"), self._table)

    def _extent(self) -> str:
        times_s = self._table.get("time_s", np.empty(0))
        span = (
            f" from {np.fmin.reduce(times_s):.3f} to {np.fmax.reduce(times_s):.3f} s" if len(times_s) else ""
        )
        return f"{len(self)} rows{span}"

    def __repr__(self) -> str:
        names = textwrap.fill(", ".join(self), 110, initial_indent="  ", subsequent_indent="  ")
        return f"{type(self).__name__} of {self._extent()}:\n{names}"

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()
