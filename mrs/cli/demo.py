"""`mrs demo`."""

import argparse
import json
import logging
import sys

from mrs.cli.options import address
from mrs.sim.scenarios import SCENARIOS

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--system",
        choices=SCENARIOS,
        default="replay",
        metavar="NAME",
        help="%(choices)s (default: %(default)s)",
    )
    add("--json", action="store_true", help="print the result as one JSON object, and the rest to stderr")
    add("--listen", type=address, metavar="ADDRESS", help="where consumers connect (default: a free port)")


def run(args: argparse.Namespace) -> int:
    from mrs.demo.run import run_demo

    score = run_demo(args.system, args.listen, sys.stderr if args.json else sys.stdout)
    if score is None:
        log.warning("The demo did not run to its end.")
        return 1
    if args.json:
        print(json.dumps(score._asdict()))
        return 0
    print(f"\n{score.reports} reports reached the network.")
    for words, value in (
        ("Mean error while aided", score.aided_mean_m),
        ("Largest error in the outage", score.outage_max_m),
    ):
        if value is not None:
            print(f"{words}: {value:.2f} m")
    return 0
