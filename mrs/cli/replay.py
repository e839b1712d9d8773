"""`mrs replay`: `mrs run`, with the drive named first."""

import argparse
from pathlib import Path

from mrs.cli.run import DEPLOYMENT_HELP, add_run_options
from mrs.cli.run import run as run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("drive", type=Path, metavar="FILE.mcap", help="a recording, or a drive")
    parser.add_argument(
        "deployment",
        type=Path,
        nargs="?",
        default=Path("replay"),
        metavar="DEPLOY.toml",
        help=f"{DEPLOYMENT_HELP} (the default)",
    )
    add_run_options(parser)
