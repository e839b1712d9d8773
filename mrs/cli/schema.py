"""`mrs schema`."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

from mrs.bus.addresses import DEFAULT_LISTEN
from mrs.cli.options import add_connect, with_client
from mrs.errors import InputError, nearest
from mrs.logs.recording.schema import schemas
from mrs_messages.topics import TOPICS


class _AnyName:
    """As argparse's choices: it offers the built-in topics, and takes any other name too."""

    def __contains__(self, _: object) -> bool:
        return True

    def __iter__(self) -> Iterator[str]:
        return iter(TOPICS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "topic",
        nargs="?",
        choices=_AnyName(),
        metavar="TOPIC",
        help="or a service. One that is not built in is asked of the running system. Default: all, by name",
    )
    add("--deployment", type=Path, metavar="DEPLOY.toml", help="take the topics and services of this instead")
    add_connect(parser)


def run(args: argparse.Namespace) -> None:
    name = args.topic
    if args.deployment:
        from mrs.runtime.deploy.loader import load_deployment

        plan = load_deployment(args.deployment).plan
        known = schemas(plan.topics, plan.services)
    elif name in TOPICS or (name is None and args.connect == DEFAULT_LISTEN):
        known = schemas(TOPICS, {})
    else:
        try:
            known = with_client(args, lambda client: client.schemas())
        except InputError as error:
            if name is None:
                raise
            raise InputError(
                f"'{name}' is not built in; {nearest(name, TOPICS)}\n"
                f"For your own, pass --deployment FILE, or start the system ({error})"
            ) from None
    if name is not None and name not in known:
        raise InputError(f"there is no topic or service '{name}'; {nearest(name, known)}")
    print(json.dumps(known[name] if name else known, indent=1))
