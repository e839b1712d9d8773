"""`mrs keygen`."""

import argparse
from pathlib import Path

from mrs.bus.network import make_keys
from mrs.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", type=Path, metavar="NAME", help="writes NAME.key and NAME.key_secret")


def run(args: argparse.Namespace) -> None:
    if not args.name.name:
        raise InputError("give the key a name, such as keys/vehicle")
    public, secret = make_keys(args.name)
    print(f"{public}  the public key: hand it to the other side\n{secret}  the secret key: keep it")
