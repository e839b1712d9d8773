"""`mrs param`."""

import argparse
import json
from typing import Any

from mrs.cli.options import add_connect, as_json, with_client
from mrs.client.asynchronous import AsyncClient
from mrs.console.text import Rows, print_tables
from mrs.errors import InputError
from mrs.runtime.parameters import no_such_setting


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("component", metavar="COMPONENT", help="a name or an ID; alone, it lists the settings")
    add("setting", nargs="?", metavar="KEY", help="print this one, as JSON")
    add("value", nargs="?", metavar="VALUE", help="change it to this JSON, or plain text")
    add_connect(parser)


def run(args: argparse.Namespace) -> None:
    with_client(args, lambda client: _param(client, args.component, args.setting, args.value))


async def _param(client: AsyncClient, component: str, key: str | None, text: str | None) -> None:
    if key is not None and text is not None:
        await client.set(component, key, _value(text, (await client.settings(component)).get(key)))
    settings = await client.settings(component)
    if key is None:
        live = await client.settings(component, live=True)
        rows: Rows = [(name, as_json(v), "yes" if name in live else "") for name, v in settings.items()]
        print_tables([("KEY", "VALUE", "LIVE"), *rows])
    elif key in settings:
        print(as_json(settings[key]))
    elif within := {k.removeprefix(f"{key}."): v for k, v in settings.items() if k.startswith(f"{key}.")}:
        print(as_json(within))
    else:
        raise InputError(no_such_setting(component, key, settings))


def _value(text: str, present: Any) -> Any:
    """A setting that is text stays text, though its new value looks like a number."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return text
    return text if isinstance(present, str) and isinstance(value, int | float) else value
