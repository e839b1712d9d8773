"""Columns of numbers by name, read from CSV."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Table = dict[str, NDArray[Any]]
"""Columns of one length. An empty cell of a number column is NaN; text columns, such as `mode`, hold str."""


def read_table(path: Path) -> Table:
    """The columns of a CSV file."""
    rows = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
    return {name: np.ascontiguousarray(rows[name]) for name in rows.dtype.names or ()}
