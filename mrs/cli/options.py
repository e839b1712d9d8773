"""Flags that several subcommands share."""

import argparse
import json
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar

import anyio
from pydantic_core import to_json

from mrs.bus.addresses import DEFAULT_LISTEN, Address
from mrs.client.asynchronous import AsyncClient
from mrs.errors import InputError, Refused
from mrs_messages import arrays

T = TypeVar("T")
_MAX_JSON_BYTES = 16 << 20


def address(text: str) -> str:
    try:
        return str(Address.parse(text))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_connect(parser: argparse.ArgumentParser) -> None:
    """The flags of a command that talks to a running system."""
    add = parser.add_argument
    add("--connect", type=address, default=DEFAULT_LISTEN, metavar="ADDRESS", help="default: %(default)s")
    add("--key", type=Path, metavar="FILE", help="your secret key, where the system wants one")
    add("--server-key", type=Path, metavar="FILE", help="the vehicle's public key, unless --key is its own")


def json_object(text: str) -> dict[str, Any]:
    """A message's fields, from an argument; `-` stands for standard input."""
    try:
        if text == "-":
            if len(data := sys.stdin.buffer.read(_MAX_JSON_BYTES + 1)) > _MAX_JSON_BYTES:
                raise InputError(f"the input has over {_MAX_JSON_BYTES} bytes")
            text = data.decode(json.detect_encoding(data))  # Windows may write a BOM, or UTF-16
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{text!r:.60} is not JSON: {error}") from None
    if not isinstance(fields, dict):
        raise InputError(f"""{text!r:.60} is not a JSON object, such as '{{"speed_m_s": 1}}'""")
    return fields


def as_json(value: Any) -> str:
    return to_json(value, bytes_mode="base64", inf_nan_mode="null", fallback=arrays.to_json_map).decode()


def with_client(args: argparse.Namespace, work: Callable[[AsyncClient], Awaitable[T]]) -> T:
    """Do something with a running system. Silence and refusal are errors for the user."""

    async def connected() -> T:
        async with AsyncClient(args.connect, key=args.key, server_key=args.server_key) as client:
            return await work(client)

    try:
        return anyio.run(connected)
    except (TimeoutError, Refused) as error:
        raise InputError(str(error)) from None
