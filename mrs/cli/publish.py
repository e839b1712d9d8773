"""`mrs publish`."""

import argparse

from mrs.cli.options import add_connect, json_object, with_client


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topic", metavar="TOPIC", help="one that hostcom's `accept` lists")
    parser.add_argument("message", metavar="JSON", help="its fields, or - to read them from standard input")
    add_connect(parser)


def run(args: argparse.Namespace) -> None:
    fields = json_object(args.message)
    with_client(args, lambda client: client.publish(args.topic, fields))
