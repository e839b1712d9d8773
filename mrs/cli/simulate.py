"""`mrs simulate`: make a drive with known truth, or play one as devices."""

import argparse
import logging
import math
import typing
from pathlib import Path
from typing import Any

from mrs.config.settings import check
from mrs.config.toml import apply_overrides, read_toml
from mrs.config.vehicle import Grade
from mrs.errors import InputError
from mrs.sim.scenarios import SCENARIOS, scenario_tables
from mrs.sim.settings import SENSOR_TABLES, Route, Scenario

log = logging.getLogger(__name__)

# Flags that are short for `--set KEY=VALUE`.
SHORTHANDS = {
    "route": "route",
    "duration": "duration_s",
    "grade": "imu.grade",
    "gnss_noise": "gnss.noise_m",
    "outage": "gnss.outages_s",
    "seed": "seed",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        metavar="SCENARIO",
        help=f"one of {', '.join(SCENARIOS)}; or a TOML file; or, with --play, a drive's folder",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="DRIVE", help="the folder to write")
    parser.add_argument("--route", choices=typing.get_args(Route))
    parser.add_argument("--duration", type=float, metavar="SECONDS")
    parser.add_argument("--grade", choices=typing.get_args(Grade), help="the IMU's")
    parser.add_argument("--gnss-noise", type=float, metavar="METRES", help="white, on each horizontal axis")
    parser.add_argument(
        "--outage",
        type=float,
        nargs=2,
        action="append",
        metavar=("START", "END"),
        help="seconds with no GNSS",
    )
    parser.add_argument("--seed", type=int)
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change any key of the scenario, such as imu.rate_hz=200 or odometer=true",
    )
    parser.add_argument(
        "--play",
        nargs="+",
        metavar="WHAT",
        help="play the drive on pseudo-terminals, as the devices of a deployment or as the named codecs",
    )
    parser.add_argument("--speed", type=float, default=1.0, help="with --play: times real time")


def run(args: argparse.Namespace) -> None:
    if not (args.output or args.play):
        raise InputError("give -o DRIVE to write the drive, or --play to play it as devices")
    if not 0 < args.speed < math.inf:
        raise InputError(f"--speed {args.speed:g}: it must be above zero")
    overrides = [
        f"{key}={value}" for flag, key in SHORTHANDS.items() if (value := getattr(args, flag)) is not None
    ] + args.set

    if args.scenario and args.scenario not in SCENARIOS and Path(args.scenario).is_dir():
        from mrs.logs.drive import read_drive

        if overrides or args.output:
            raise InputError(f"{args.scenario}: a drive's folder can only be played, with --play and --speed")
        drive = read_drive(Path(args.scenario))
    else:
        tables, source = _tables(args.scenario)
        _override(tables, overrides)
        scenario = check(Scenario, tables, source)
        from mrs.sim.drive import save, simulate

        drive = save(scenario, args.output) if args.output else simulate(scenario)
        if args.output:
            log.info("%s: %g s of the route '%s'", args.output, scenario.duration_s, scenario.route)

    if args.play:
        from mrs.sim.emulators.rig import play_for_user

        play_for_user(drive, args.play, args.speed)


def _tables(name: str | None) -> tuple[dict[str, Any], Path | str]:
    """A scenario's tables, and what to call it in a message."""
    if name is None:
        return {}, "scenario"
    if name not in SCENARIOS and (Path(name).exists() or Path(name).suffix or "/" in name):
        return read_toml(Path(name)), Path(name)
    return scenario_tables(name), f"scenario {name}"


def _override(tables: dict[str, Any], overrides: list[str]) -> None:
    """A key of a sensor fits that sensor, also where it stood as `true` or `false`."""
    for override in overrides:
        name, dot, _ = override.strip().partition(".")
        if dot and name in SENSOR_TABLES and isinstance(tables.get(name), bool):
            tables[name] = {}
        apply_overrides(tables, [override])
