"""`mrs allan`: the noise of an IMU, from a recording of it at rest."""

import argparse
import json
from pathlib import Path

from mrs.analysis import allan_summary
from mrs.analysis.allan import analyse
from mrs.analysis.rests import Imu
from mrs.errors import InputError
from mrs.logs.drive import read_drive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "What it prints is TOML, for a deployment or for `mrs process --config`."
    parser.add_argument("drive", type=Path, metavar="DRIVE", help="a drive's folder, or a recording")
    parser.add_argument("-o", "--output", type=Path, metavar="PLOT.html", help="also write the plot")
    parser.add_argument("--json", action="store_true", help="print the terms and the curves as JSON")


def run(args: argparse.Namespace) -> None:
    if args.output and args.output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{args.output}: the plot is a web page, so end its name in .html;"
            " the config goes to standard output"
        )
    drive = read_drive(args.drive)
    if "imu" not in drive.tables:
        raise InputError(f"{args.drive}: there are no IMU samples in it")
    try:
        allan = analyse(Imu.of(drive.tables["imu"]))
    except InputError as error:
        raise InputError(f"{args.drive}: {error}") from None
    if args.output:
        allan_summary.as_page(allan, args.drive.resolve().name).write(args.output)
    print(
        json.dumps(allan_summary.as_json(allan), indent=2)
        if args.json
        else allan_summary.as_text(allan).rstrip()
    )
