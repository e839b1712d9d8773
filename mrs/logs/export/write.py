"""The one way in to every export format."""

from pathlib import Path

import numpy as np

from mrs.config.vehicle import Triple
from mrs.errors import InputError
from mrs.files import written_whole
from mrs.loading import load
from mrs.logs.drive import Drive
from mrs.logs.export import FORMATS
from mrs.logs.export.track import ExportTrack
from mrs.nav.math.rotation import wrap_deg
from mrs.progress import progress
from mrs.table import Table, row_count, take_rows


def export(
    solution: Table,
    path: Path,
    format_name: str,
    *,
    name: str = "",
    rate_hz: float | None = None,
    origin: Triple | None = None,
    drive: Drive | None = None,
) -> int:
    """Write the rows that have a position, at most `rate_hz` of them a second, and return how many."""
    table = take_rows(solution, (np.abs(solution["lat_deg"]) <= 90) & np.isfinite(solution["lon_deg"]))
    if not row_count(table):
        raise InputError(f"{name}: no row of it has a position")
    if rate_hz:
        ticks = np.floor((table["time_s"] - table["time_s"][0]) * rate_hz + 1e-3)
        table = take_rows(table, np.unique(ticks, return_index=True)[1])
    table["lon_deg"] = np.where(np.abs(table["lon_deg"]) > 180, wrap_deg(table["lon_deg"]), table["lon_deg"])
    if origin is None:
        height_m = next(filter(np.isfinite, table.get("height_m", ())), 0.0)
        origin = table["lat_deg"][0], table["lon_deg"][0], height_m
    with written_whole(path) as scratch, progress(path.name, row_count(table)) as advance:
        load(FORMATS[format_name])(scratch, ExportTrack(name, table, origin, advance, drive))
    return row_count(table)
