"""The pose at given instants, such as the triggers of a radar's traces."""

import logging
import re
from pathlib import Path

import numpy as np

from mrs.analysis.series import Array, at_times
from mrs.errors import InputError, suggesting_decode
from mrs.files import read_text
from mrs.logs.solution import SOLUTION_COLUMNS
from mrs.logs.tables.cells import day_order, decimal_mark, is_time, is_value, number, seconds
from mrs.logs.tables.columns import is_unit, recognise
from mrs.logs.tables.layout import is_comment
from mrs.logs.tables.reader import TableFile, UnnamedColumns
from mrs.nav.math.rotation import quat_from_euler, wrap_deg
from mrs.table import Table, concatenate, row_count, take_rows
from mrs_messages.fields import ATTITUDE

log = logging.getLogger(__name__)


def read_triggers(path: Path) -> Table:
    """A file's `time_s` in its own order, and its other columns as text. It may be one time a line."""
    times_s = _one_a_line(path)
    others: Table = {}
    if times_s is None:
        try:
            with suggesting_decode(False):
                times_s, others = TableFile(path).with_other_columns()
        except UnnamedColumns:
            raise InputError(
                f"{path}: it needs a column named time_s, or one time in seconds a line"
            ) from None
    if not len(times_s):
        raise InputError(f"{path}: it holds no trigger time")
    if not (known := np.isfinite(times_s)).all():
        raise InputError(f"{path}: trigger {np.argmin(known) + 1} has no time")
    table = {"time_s": times_s}
    for label, cells in others.items():
        while label in table or label in SOLUTION_COLUMNS:
            label = f"trigger_{label}"
        table[label] = cells
    return table


def _one_a_line(path: Path) -> Array | None:
    """The times of a file with a single column, which is no table to `TableFile`; None for other files."""
    lines = enumerate((line.strip('"\x1a,; \t') for line in read_text(path).splitlines()), start=1)
    rows = [(row, text) for row, text in lines if text and not is_comment(text)]
    first = next((i for i, (_, text) in enumerate(rows) if is_value(text)), None)
    if first is None or (first and re.search(r"[,;\t|]", rows[first - 1][1])):
        return None
    cells = [text for _, text in rows[first:]]
    if not first and any(re.fullmatch(r"\d+,[\d.]+", text) for text in cells):
        raise InputError(f"{path}: its commas may mark decimals or columns; add a header line with time_s")
    row, label = rows[first - 1] if first else (0, "time_s")
    if first > 1 and is_unit(label):
        label = f"{rows[first - 2][1]} [{label.strip('()[]')}]"
    column = recognise(label)
    if not (column and column.name == "time_s") and not re.search("time|trigger", label, re.IGNORECASE):
        raise InputError(f"{path}: line {row}: {label!r:.40} is neither a time nor a header such as time_s")
    unit_s = column.scale if column and column.name == "time_s" and column.scale else 1.0
    times_s, where = [], ""
    try:
        mark, order = decimal_mark(cells, ";"), day_order(cells)
        for row, text in rows[first:]:
            where = f" line {row}:"
            times_s.append(seconds(text, order) if is_time(text) else unit_s * number(text, mark))
    except ValueError as error:
        raise InputError(f"{path}:{where} {error}") from None
    return np.array(times_s)


def poses_at(solution: Table, times_s: Array) -> Table:
    """One row for each time, in the order given. A row outside the solution has only its time."""
    own_s = solution["time_s"]
    # Counts and names hold until they change; only what is typed as float is blended.
    held = {name for name in solution if name.startswith(("reset_", "road_id", "on_map"))}
    columns = {name: column.astype(object) if name in held else column for name, column in solution.items()}
    poses, found = at_times(columns, times_s) if len(own_s) else ({}, np.zeros(len(times_s), bool))
    if len(times_s) and not found.any():
        span = f"runs from {own_s[0]:.3f} to {own_s[-1]:.3f} s" if len(own_s) else "is empty"
        raise InputError(
            f"the times run from {np.fmin.reduce(times_s):.3f} to {np.fmax.reduce(times_s):.3f} s, but the "
            f"solution {span}; they must be on the drive's time base"
        )

    poses |= {name: poses[name].astype(solution[name].dtype) for name in held}
    poses |= {name: wrap_deg(poses[name]) for name in poses.keys() & {"lon_deg"}}
    if "yaw_deg" in poses:
        poses["yaw_deg"] %= 360
    if "quat_w" in poses and all(name in poses for name in ATTITUDE):
        quaternion = quat_from_euler(*(np.radians(poses[name]) for name in ATTITUDE))
        poses |= {f"quat_{part}": values for part, values in zip("wxyz", quaternion, strict=True)}
    if found.all():
        return poses
    missed = {"time_s": times_s[~found]}
    log.warning(
        "%d of %d times, the first at %.3f s, fall outside the solution or in a gap; their rows are empty",
        *(row_count(missed), len(times_s), missed["time_s"][0]),
    )
    return take_rows(concatenate([poses, missed]), np.argsort(np.argsort(~found, kind="stable")))
