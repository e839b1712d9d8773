"""Whether the bound holds when sensors fail: a seeded campaign of faults on real and simulated drives."""

import argparse
import logging
import math
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from harness import campaign
from harness.campaign import NO_FAULT, PLANS, RECORDED, SIMULATED, Outcome, Run, figures
from harness.support import SHARED
from mrs.logs.drive import write_drive
from mrs.progress import progress
from mrs.sim.faults import first_time_s

DRIVES = (*SIMULATED, *RECORDED)
WORST = 10
AXIS_M = (0.01, 1000.0)
COLUMNS = {
    "beyond": "Beyond the bound",
    "unwarned": "Of those, not unusable",
    "yaw_beyond": "Yaw beyond",
    "bound_median_m": "Median bound, m",
    "named": "Named",
    "alarm": "Not good",
    "unusable": "Unusable",
    "reported": "Reported",
}


def attempt(run: Run, smooth: bool) -> Outcome | str:
    """One run that raises must not cost the others their results."""
    try:
        return campaign.outcome(run, smooth=smooth)
    except Exception:
        return f"{run} failed:\n{traceback.format_exc()}"


def attempts(runs: Sequence[Run], jobs: int, smooth: bool) -> Iterator[Outcome | str]:
    work = partial(attempt, smooth=smooth)
    yield work(runs[0])  # here, so that the kernels are compiled only once
    if jobs == 1:
        yield from map(work, runs[1:])
        return
    with ProcessPoolExecutor(jobs) as pool:
        yield from pool.map(work, runs[1:], chunksize=8)


def percent(share: float) -> str:
    return "" if math.isnan(share) else f"{100 * share:.{2 if 0 < share < 0.1 else 0}f} %"


def print_table(title: str, groups: dict[str, list[Outcome]]) -> None:
    rows = [[title, "Runs", *COLUMNS.values()]]
    for name, outcomes in groups.items():
        if outcomes:
            found = figures(outcomes)
            cells = (f"{found[key]:.2f}" if key.endswith("_m") else percent(found[key]) for key in COLUMNS)
            rows.append([name, str(len(outcomes)), *cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    for name, *cells in rows:
        print("|", " | ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]), "|")
    print()


def print_worst(
    title: str, outcomes: list[Outcome], flags: Callable[[Outcome], np.ndarray], count: int
) -> None:
    worst = [each for each in sorted(outcomes, key=lambda each: -flags(each).mean()) if flags(each).any()]
    if worst:
        print(f"{title}, in {len(worst)} of {len(outcomes)} runs. The worst:")
    for each in worst[:count]:
        found, since_s = figures([each]), each.epochs["time_s"][flags(each)] - first_time_s(each.run.clean())
        print(
            f"  --run {each.run!s:<42} {' '.join(map(str, each.run.faults())):<34}"
            f" {percent(flags(each).mean()):>7} from {since_s[0]:3.0f} to {since_s[-1]:3.0f} s;"
            f" up to {found['error_max_m']:.1f} m, and {found['worst_ratio']:.1f} bounds"
        )
    print(end="\n" * bool(worst))


def report(outcomes: list[Outcome], worst: int) -> None:
    """A drive with multipath of its own counts only in its own row, and in the total for multipath."""
    plain = [each for each in outcomes if not each.run.multipath]
    multipath = [each for each in outcomes if each.run.multipath]
    by_fault = plain + [each for each in multipath if each.run.fault == "gnss_multipath"]
    print_table("Fault", {name: [each for each in by_fault if each.run.fault == name] for name in PLANS})
    by_drive = plain + [each for each in multipath if each.run.fault != "gnss_multipath"]
    print_table("Drive", {name: [each for each in by_drive if each.run.drive == name] for name in DRIVES})
    clean = [each for each in plain if each.run.fault == NO_FAULT]
    print_table("Total", {"multipath aside": plain, "multipath": multipath, "no fault": clean})

    def beyond(each: Outcome) -> np.ndarray:
        return each.epochs["error_m"] > each.epochs["bound_m"]

    print_worst("Beyond the bound, multipath aside", plain, beyond, worst)
    print_worst("Beyond the bound, with multipath", multipath, beyond, worst // 3)
    print_worst("Yaw beyond", outcomes, lambda each: each.epochs["yaw_beyond"] == 1, worst // 2)
    print_worst("False alarms", clean, lambda each: each.epochs["alarm"] == 1, worst // 2)


def stanford_diagram(outcomes: list[Outcome], path: Path) -> None:
    """Error against bound. An epoch beyond an axis is drawn at its end, but for errors under a centimetre."""
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    panels = {
        "Multipath aside": [each for each in outcomes if not each.run.multipath],
        "With multipath": [each for each in outcomes if each.run.multipath],
    }
    panels = {title: group for title, group in panels.items() if group}
    figure = Figure(figsize=(1 + 4 * len(panels), 4.3), layout="constrained")
    plots = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    edges_m, counts = np.geomspace(*AXIS_M, 76), []
    for group in panels.values():
        error_m, bound_m = (
            np.concatenate([each.epochs[k] for each in group]) for k in ("error_m", "bound_m")
        )
        shown = error_m >= AXIS_M[0]
        counts.append(np.histogram2d(bound_m[shown].clip(*AXIS_M), error_m[shown].clip(*AXIS_M), edges_m)[0])
    scale = LogNorm(1, max(np.max(counts), 10))
    for plot, (title, group), count in zip(plots, panels.items(), counts, strict=True):
        found = figures(group)
        plot.fill_between(AXIS_M, AXIS_M[0], AXIS_M, color="#fbe3e0", linewidth=0)
        mesh = plot.pcolormesh(edges_m, edges_m, np.ma.masked_equal(count, 0), norm=scale, cmap="viridis_r")
        plot.plot(AXIS_M, AXIS_M, color="#b3261e", linewidth=1)
        plot.set(xscale="log", yscale="log", xlim=AXIS_M, ylim=AXIS_M, xlabel="Horizontal error, m", aspect=1)
        plot.set_title(f"{title}: {found['runs']:,} runs, {found['epochs']:,} epochs", fontsize=10)
        label = (
            f"Beyond the bound: {percent(found['beyond'])}\nand not unusable: {percent(found['misleading'])}"
        )
        plot.text(0.97, 0.03, label, transform=plot.transAxes, ha="right", color="#b3261e", fontsize=9)
        for axis in (plot.xaxis, plot.yaxis):
            axis.set_major_formatter("{x:g}")
    plots[0].set_ylabel("Bound (protection_m), m")
    figure.colorbar(mesh, ax=plots, label="Epochs", shrink=0.8)
    figure.savefig(path, dpi=100, metadata={"Software": None})


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def chosen_runs(parser: argparse.ArgumentParser, args: argparse.Namespace) -> list[Run]:
    absent = [name for name, entry in RECORDED.items() if not (args.data / entry.folder).is_dir()]
    runs = []
    for text in args.run:
        drive, fault, take = (*text.split("/", 2), "", "")[:3]
        if drive not in DRIVES or fault not in PLANS or not take.isdecimal():
            parser.error(f"--run {text}: name it DRIVE/FAULT/TAKE, such as town/gnss_jump/0")
        runs.append(Run(drive, fault, int(take), args.data))
    if missing := [name for name in (*args.drive, *(run.drive for run in runs)) if name in absent]:
        parser.error(f"{args.data} has no {RECORDED[missing[0]].folder}; name the recordings with --data")
    if runs:
        return runs
    if absent and not args.drive:
        print(f"Left out, since {args.data} lacks them: {', '.join(absent)}\n", file=sys.stderr)
    runs = [
        run for run in campaign.runs(args.data, args.takes, args.drive) if run.fault in (args.fault or PLANS)
    ]
    if not runs:
        parser.error("none of those drives can have such a fault")
    return campaign.subset(runs, args.runs) if args.runs else runs


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    several = {"action": "extend", "nargs": "+", "default": []}
    parser.add_argument("--fault", choices=PLANS, metavar="NAME", help=", ".join(PLANS), **several)
    parser.add_argument("--drive", choices=DRIVES, metavar="NAME", help=", ".join(DRIVES), **several)
    parser.add_argument("--run", metavar="DRIVE/FAULT/TAKE", help="only these runs", **several)
    parser.add_argument("--runs", type=positive, metavar="N", help="a seeded subset, spread over the faults")
    parser.add_argument("--takes", type=positive, default=campaign.TAKES, help="of each fault on each drive")
    parser.add_argument("--smooth", action="store_true")
    parser.add_argument("--jobs", type=positive, default=os.cpu_count())
    parser.add_argument("--worst", type=positive, default=WORST, metavar="N", help="how many runs to list")
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder of the recordings")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the Stanford diagram")
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="with one --run: write its drive there")
    args = parser.parse_args(arguments)
    if args.save and (len(args.run) != 1 or args.save.exists()):
        parser.error("--save needs one --run, and a folder that is not there yet")
    if args.plot and not args.plot.parent.is_dir():
        parser.error(f"--plot: there is no folder {args.plot.parent}")
    runs = chosen_runs(parser, args)
    if args.save:
        write_drive(args.save, runs[0].faulty())

    results = []
    with progress("Runs", len(runs)) as advance:
        for result in attempts(runs, min(args.jobs, len(runs)), args.smooth):
            results.append(result)
            advance(1)
    if outcomes := [result for result in results if isinstance(result, Outcome)]:
        report(outcomes, args.worst)
        if args.plot:
            stanford_diagram(outcomes, args.plot)
    if failures := [result for result in results if isinstance(result, str)]:
        print(*failures, f"{len(failures)} runs failed, and are not counted", sep="\n", file=sys.stderr)
    return 1 if failures else 0


if __name__ == "__main__":
    logging.getLogger("mrs").setLevel(logging.ERROR)  # every run would warn of its fault
    sys.exit(main())
