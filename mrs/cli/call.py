"""`mrs call`."""

import argparse

from mrs.cli.options import add_connect, as_json, json_object, with_client
from mrs.client.asynchronous import TIMEOUT_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("service", metavar="SERVICE", help="one that hostcom's `offer` lists")
    add("request", nargs="?", default="{}", metavar="JSON", help="its fields, or - for standard input")
    add("--timeout", type=_seconds, default=TIMEOUT_S, metavar="S", help="default: %(default)g")
    add_connect(parser)


def _seconds(text: str) -> float:
    try:
        if 0 < (seconds := float(text)) <= 3600:
            return seconds
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number of seconds, above 0 and up to 3600")


def run(args: argparse.Namespace) -> None:
    fields = json_object(args.request)
    print(as_json(with_client(args, lambda client: client.call(args.service, fields, args.timeout))))
