"""A solution: position reports as rows of a CSV file."""

from pathlib import Path

from mrs.errors import InputError
from mrs.logs.folder import open_recording
from mrs.logs.plausibility import check_positions
from mrs.logs.sensors import require
from mrs.logs.tables.reader import read_table, whole_in_order
from mrs.table import Table, to_chunks
from mrs_messages import PositionReport, topics

SOLUTION_COLUMNS = tuple(name for name in PositionReport.model_fields if name != "component_id")


def read_solution(path: Path) -> Table:
    """A track from any table that has times and positions, or from a recording's reports.

    Positions are NaN where there is none yet.
    """
    if recording := open_recording(path):
        if topics.POSITION.name not in recording.topics:
            raise InputError(f"{path}: the recording holds no position reports")
        chunks = to_chunks(report for _, report in recording.messages([topics.POSITION.name]))
        table = whole_in_order(chunks, path)
    elif path.is_dir():
        raise InputError(f"{path}: it is a folder; name a solution, which `mrs process` makes of a drive")
    else:
        table = read_table(path)
    require(table, ("time_s", "lat_deg", "lon_deg"), path)
    check_positions(table, path)
    return table
