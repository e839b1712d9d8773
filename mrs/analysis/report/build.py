"""From a drive to its report."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mrs.analysis.report.run import Run
from mrs.analysis.solve import Solver, cut_at
from mrs.logs.drive import Drive
from mrs.nav.roads.label import road_columns
from mrs.nav.roads.network import RoadNetwork
from mrs.nav.roads.road import Road
from mrs.nav.settings import EstimatorSettings
from mrs.progress import progress
from mrs.table import concatenate, row_count

log = logging.getLogger(__name__)

WINDOW_ROWS = 50_000
LONG_ROWS, LONG_RATE_HZ = 500_000, 10.0
"""A drive with more rows than this is reported at this rate, to spare memory. The filter sees every row."""


def solved(
    name: str,
    drive: Drive,
    settings: EstimatorSettings,
    *,
    smooth: bool = False,
    roads: Sequence[Road] = (),
    roads_aid: bool = False,
) -> Run:
    """The roads are drawn and matched. Only with `roads_aid` do they change the solution."""
    if settings.rate_hz is None and max(map(row_count, drive.tables.values())) > LONG_ROWS:
        settings = settings.model_copy(update={"rate_hz": LONG_RATE_HZ})
    network = RoadNetwork(list(roads)) if roads else None
    if settings.cold():
        log.info("Compiling the filter; this takes some seconds, at the first start only")
    solver = Solver(
        drive.vehicle, settings, smooth=smooth, roads=network if roads_aid else None, statuses=True
    )
    pieces = list(solver.tables(_with_progress(drive, name)))
    table = concatenate(pieces) if pieces else {"time_s": np.array([]), "mode": np.array([], object)}
    statuses = solver.statuses + ([last] if (last := solver.estimator.status()) else [])
    if network and not roads_aid and row_count(table):
        table = table | road_columns(network, table)
    method = [f"estimator {settings.estimator}", *["smoothed"] * smooth, *["aided by the map"] * roads_aid]
    run = Run(name, drive, table, statuses, roads, ", ".join(method))
    return replace(run, withheld_s=[(run.span[0] + a, run.span[0] + b) for a, b in settings.withhold_gnss_s])


def _with_progress(drive: Drive, name: str) -> Iterator[Drive]:
    """The drive in pieces, each moving the progress bar."""
    times_s = max((table["time_s"] for table in drive.tables.values()), key=len)
    cuts_s = times_s[WINDOW_ROWS::WINDOW_ROWS]
    with progress(f"Solving {name}", len(cuts_s) + 1) as advance:
        for window in cut_at(drive, cuts_s):
            yield window
            advance(1)
