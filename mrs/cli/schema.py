"""`mrs schema`."""

import argparse
import json

from mrs.logs.recording.schema import flat_schema
from mrs_messages.topics import TOPICS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("topic", nargs="?", choices=TOPICS, metavar="TOPIC", help="default: all, by name")


def run(args: argparse.Namespace) -> None:
    schemas = {name: flat_schema(topic.type, nullable=True) for name, topic in TOPICS.items()}
    print(json.dumps(schemas[args.topic] if args.topic else schemas, indent=1))
