"""`mrs compare`: one solution measured against another."""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from mrs.analysis.compare import during, errors, figure_rows, fit_offsets, summarise
from mrs.errors import InputError, blaming
from mrs.files import refuse_overwrite
from mrs.logs.solution import read_solution
from mrs.logs.tables.writer import write_table
from mrs.table import row_count

MAX_OFFSET_M = 10_000


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("solution", type=Path, metavar="A", help="a solution: CSV, RTKLIB .pos, KF-GINS .nav or a recording")
    add("reference", type=Path, metavar="B", help="another, or a reference; errors are A minus B")
    add(
        "--offset",
        type=finite,
        nargs=3,
        default=(0.0, 0.0, 0.0),
        metavar=("X", "Y", "Z"),
        help="the lever arm in metres: B's point seen from A's, forward, right and down",
    )
    add("--time-offset", type=finite, default=0.0, metavar="S", help="seconds to add to A's times")
    add("--fit", choices=("time", "offset", "both"), help="find the time offset, the lever arm or both")
    add("--between", type=finite, nargs=2, metavar=("START", "END"), help="score only these times of B")
    add("-o", "--output", type=Path, metavar="ERRORS.csv", help="also write the errors at each epoch")
    add("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> None:
    if max(map(abs, args.offset)) > MAX_OFFSET_M:
        raise InputError(f"--offset: should be within ±{MAX_OFFSET_M} m")
    if args.output:
        refuse_overwrite(args.output, args.solution, args.reference)
    solution, reference = read_solution(args.solution), read_solution(args.reference)
    window = during(reference, *args.between) if args.between else reference
    if row_count(reference) and not row_count(window):
        first, last = reference["time_s"][[0, -1]]
        raise InputError(
            f"--between: {args.reference} has no row there; it runs from {first:.3f} to {last:.3f} s"
        )
    offsets: dict[str, Any] = {"offset_m": args.offset, "time_offset_s": args.time_offset}
    with blaming(f"{args.solution} against {args.reference}"):
        if args.fit:
            found = fit_offsets(
                solution, window, time=args.fit != "offset", lever_arm=args.fit != "time", **offsets
            )
            offsets = dict(zip(offsets, found, strict=True))
        table = errors(solution, reference, **offsets)
    if args.between:
        first, last = table["time_s"][[0, -1]]
        if not row_count(table := during(table, *args.between)):
            raise InputError(f"--between: no epoch lies there; the two share {first:.3f} to {last:.3f} s")
    if args.output:
        write_table(args.output, table)
    figures = summarise(table) | offsets
    print(json.dumps(figures, indent=2) if args.json else _text(figures))


def _text(figures: dict[str, Any]) -> str:
    lines = [
        f"A minus B at {figures['samples']} epochs, from {figures['start_s']:.3f} to {figures['end_s']:.3f} s"
    ]
    if figures["time_offset_s"]:
        lines.append(f"with {figures['time_offset_s']:+.4f} s added to A's times")
    if any(figures["offset_m"]):
        lines.append(
            "with B's point {:.3f} m forward, {:.3f} m right and {:.3f} m down of A's".format(
                *figures["offset_m"]
            )
        )
    lines += ["", f"{'':20}{'mean':>10}{'RMS':>10}{'95 %':>10}{'max':>10}"]
    for label, unit, values in figure_rows(figures):
        lines.append(f"{label:16}{unit:4}" + "".join(f" {value:z9.3f}" for value in values))
    if "within_95" in figures:
        lines += [
            "",
            f"{100 * figures['within_95']:.1f} % of the horizontal errors lie inside A's own 95 % ellipse.",
        ]
    return "\n".join(lines)
