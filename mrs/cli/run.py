"""`mrs run`."""

import argparse
from pathlib import Path

from mrs.cli import launching


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("deployment", type=Path, metavar="DEPLOY.toml", help=launching.DEPLOYMENT_HELP)
    parser.add_argument(
        "--drive", type=Path, metavar="DIR", help="play this drive in the place of the sensors"
    )
    launching.add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    return launching.start(args)
