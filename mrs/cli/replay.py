"""`mrs replay`."""

import argparse
from pathlib import Path

from mrs.cli import launching


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("drive", type=Path, metavar="FILE.mcap", help="a recording, or a drive")
    parser.add_argument(
        "deployment",
        type=Path,
        nargs="?",
        default=Path("replay"),
        metavar="DEPLOY.toml",
        help=f"{launching.DEPLOYMENT_HELP} (the default)",
    )
    launching.add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    return launching.start(args)
