"""What the benchmarks on simulated drives share: solving a scenario, and running trials over many seeds."""

import argparse
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from harness import Figures
from mrs.progress import progress

Trials = Mapping[str, Callable[[int], Figures]]


def main(description: str, trials: Trials, on_request: Trials | None = None) -> None:
    """Run each trial for each seed, and print every figure's median and range as a Markdown table."""
    parser = argparse.ArgumentParser(description=description)
    every = {**trials, **(on_request or {})}
    parser.add_argument("names", nargs="*", metavar="TRIAL", help=f"any of {', '.join(every)}")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    args = parser.parse_args()
    if unknown := set(args.names) - set(every):
        parser.error(f"there is no trial {min(unknown)}")
    print("| Trial | Figure | Median | Least | Most |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(args.jobs) as pool:
        for name in args.names or trials:
            runs = []
            with progress(name, args.seeds) as advance:
                for run in pool.map(every[name], range(args.seeds)):
                    runs.append(run)
                    advance(1)
            for figure in runs[0]:
                spread = np.percentile([run[figure] for run in runs], [50, 0, 100])
                print(f"| {name} | {figure} |", " | ".join(f"{x:.3g}" for x in spread), "|", flush=True)
