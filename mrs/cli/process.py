"""`mrs process`: the solution of a drive, offline."""

import argparse
import itertools
import logging
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from mrs.analysis.formatting import duration, times
from mrs.analysis.solve import Solver
from mrs.analysis.verdict import VerdictSummary
from mrs.config.deployment import ComponentTable, DeploymentFile
from mrs.config.settings import check
from mrs.config.spelling import respelled
from mrs.config.toml import apply_overrides, merged, read_toml
from mrs.config.vehicle import Vehicle
from mrs.errors import InputError, blaming
from mrs.files import refuse_overwrite
from mrs.logs.drive import read_windows
from mrs.logs.folder import drive_paths, drive_topics, drive_vehicle
from mrs.logs.plausibility import Doubt, warn
from mrs.logs.solution import SOLUTION_COLUMNS
from mrs.logs.state import read_state, write_state
from mrs.logs.tables.writer import table_writer
from mrs.nav.settings import ESTIMATORS, EstimatorSettings, estimator_settings, settings_type
from mrs.progress import progress
from mrs.table import Table, concatenate, row_count
from mrs_messages.fields import GRID

log = logging.getLogger(__name__)

ROAD_COLUMNS = ("on_map", "road_id", "road_name", "road_confidence")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("drive", type=Path, metavar="DRIVE", help="a drive's folder, or a recording")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.csv", help="the solution")
    add_solver_arguments(parser)
    parser.add_argument(
        "--triggers",
        type=Path,
        metavar="FILE",
        help="write the pose at each time in this file, such as a radar's traces",
    )


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags of every command that solves a drive."""
    names = ", ".join(ESTIMATORS)
    parser.add_argument("--smooth", action="store_true", help="let each row use later data too")
    parser.add_argument("--filter", metavar="NAME", help=f"the estimator: {names} (default: ekf)")
    parser.add_argument(
        "--roads", type=Path, metavar="FILE.osm", help="match to this map; it aids in outages"
    )
    parser.add_argument(
        "--config", type=Path, metavar="FILE.toml", help="a deployment, or its vehicle and filter tables"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key, such as imu.grade=tactical or components.filter.rate_hz=10",
    )


def run(args: argparse.Namespace) -> None:
    vehicle, settings = configured(args)
    inputs = args.config, args.roads, args.triggers, vehicle.imu.calibration, settings.state_file
    refuse_overwrite(args.output, *drive_paths(args.drive), *inputs)
    roads = triggers_s = None
    if args.triggers:
        from mrs.analysis.triggers import poses_at, read_triggers

        triggers_s = read_triggers(args.triggers)
    if args.roads:
        from mrs.logs.importers.osm import read_osm
        from mrs.nav.roads.network import RoadNetwork

        roads = RoadNetwork(read_osm(args.roads))
    state = read_state(settings.state_file, settings.estimator) if settings.state_file else None
    unused = (*(() if roads else ROAD_COLUMNS), *(() if vehicle.frame and vehicle.frame.crs else GRID))
    names = [name for name in SOLUTION_COLUMNS if name not in unused]
    doubts: list[Doubt] = []
    summary = VerdictSummary()

    try:
        with table_writer(args.output, names) as append, progress(f"Solving {args.drive}", 1.0) as advance:
            windows = read_windows(args.drive, advance, vehicle, doubts.append)
            first = next(windows)  # a bad drive is refused before the wait
            start_s = min(table["time_s"][0] for table in first.tables.values() if row_count(table))
            if settings.cold():
                log.info("Compiling the filter; this takes some seconds, at the first start only")
            solver = Solver(vehicle, settings, smooth=args.smooth, roads=roads, state=state)
            tables = _summed(solver.tables(itertools.chain([first], windows)), summary)
            if (head := next(tables, None)) is None:
                raise InputError(f"{args.drive}: {_why_no_rows(settings.estimator, solver)}")
            if triggers_s is not None:
                head = poses_at(concatenate([head, *tables]), triggers_s)
            for table in itertools.chain([head], tables):
                append(table)
        status = solver.estimator.status()
        _print_verdict(summary, status.advice if status else {}, start_s, _beside(args.output))
    finally:
        for doubt in doubts:
            if doubt.code not in summary.faults:
                warn(doubt)
    if status and (dropped := {cause: n for cause, n in status.dropped.items() if cause != "gps_withheld"}):
        log.warning("Passed over: %s", ", ".join(f"{count} {cause}" for cause, count in dropped.items()))
    if summary.resets:
        log.warning("The estimate was reset %s; `mrs report` shows where", times(summary.resets))
    if settings.state_file:
        write_state(settings.state_file, settings.estimator, solver.estimator.snapshot())


def config_tables(args: argparse.Namespace) -> dict[str, Any]:
    """The tables of --config, if it was given."""
    return respelled(DeploymentFile, read_toml(args.config)) if args.config else {}


def configured(args: argparse.Namespace) -> tuple[Vehicle, EstimatorSettings]:
    """The drive's vehicle, changed key by key by --config and then by --set."""
    tables = merged(drive_vehicle(args.drive).model_dump(mode="json", exclude_none=True), config_tables(args))
    apply_overrides(tables, args.set)
    if not tables.get("components"):
        tables["components"] = {"filter": {}}
    source = args.config or "--set"
    file = check(DeploymentFile, tables, source)
    filters = {name: part for name, part in file.components.items() if (part.type or name) == "filter"}
    if not filters and not args.config:
        raise InputError("--set: the only component here is the filter: write components.filter.KEY=VALUE")
    name, part = next(iter(filters.items()), ("filter", ComponentTable()))
    if args.filter:
        with blaming("--filter"):
            settings_type(args.filter)
    keys = part.own_keys | ({"estimator": args.filter} if args.filter else {})
    if "estimator" not in keys and "imu" not in (topics := drive_topics(args.drive)):
        # The EKF reports lone fixes just as `gnss` does, and takes its keys and --smooth, but must compile.
        wants_ekf = keys or getattr(args, "smooth", False)
        keys["estimator"] = "maps" if "ins" in topics else "ekf" if wants_ekf else "gnss"
    return file.vehicle_tables, estimator_settings(keys, source, f"components.{name}")


def _why_no_rows(estimator: str, solver: Solver) -> str:
    dropped = ", ".join(f"{count} {cause}" for cause, count in solver.estimator.dropped.items())
    needs = "it needs fixes or a [start] table, and the sensors that it uses"
    text = f"'{estimator}' found no position; {needs}" + (f" (dropped: {dropped})" if dropped else "")
    advice = status.advice if (status := solver.estimator.status()) else {}
    causes = " ".join(sentence for code, sentence in advice.items() if code != "no_position")
    return f"{text}. {causes}" if causes else text


def _summed(tables: Iterable[Table], summary: VerdictSummary) -> Iterator[Table]:
    for table in tables:
        summary.add(table)
        yield table


def _beside(output: Path) -> TextIO:
    """Standard output, unless the solution goes there."""
    with suppress(OSError, ValueError):
        if os.path.samestat(output.stat(), os.fstat(sys.stdout.fileno())):
            return sys.stderr
    return sys.stdout


def _print_verdict(summary: VerdictSummary, advice: Mapping[str, str], start_s: float, out: TextIO) -> None:
    lines = [summary.sentence()]
    for code, fault in summary.faults.items():
        when = f"from {fault.first_s - start_s:z.0f} s, for {duration(fault.total_s)} in all"
        lines.append(f"  {code} {when}: {advice.get(code, '')}")
    print("\n".join(lines).replace("\u00a0", " "), file=out, flush=True)
