"""`mrs copy`."""

import argparse
from pathlib import Path

from mrs.errors import InputError, nearest
from mrs.files import written_whole
from mrs.runtime.deploy.discovery import shipped_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="such as imu or mrs.service; without it, list them"
    )
    parser.add_argument(
        "target", nargs="?", type=Path, default=Path(), metavar="TARGET", help="a file or a folder"
    )


def run(args: argparse.Namespace) -> None:
    shipped = {path.name.removesuffix(".toml"): path for path in sorted(shipped_folder().glob("*.*"))}
    if args.name is None:
        print("\n".join(shipped))
        return
    if (name := Path(args.name).name.removesuffix(".toml")) not in shipped:
        raise InputError(f"nothing named '{name}' is shipped; {nearest(name, shipped)}")
    target = args.target / shipped[name].name if args.target.is_dir() else args.target
    if target.exists():
        raise InputError(f"{target} exists already; choose another name")
    with written_whole(target) as scratch:
        scratch.write_bytes(shipped[name].read_bytes())
    print(target)
