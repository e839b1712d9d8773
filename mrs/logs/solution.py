"""A solution: position reports as rows of a CSV file."""

from collections.abc import Collection
from pathlib import Path

from mrs.logs.table import Table, read_table
from mrs_messages import PositionReport

SOLUTION_COLUMNS = tuple(name for name in PositionReport.model_fields if name != "component_id")


def read_solution(path: Path, columns: Collection[str] | None = None) -> Table:
    return read_table(path)
