"""Reading TOML files, and changing their keys from the command line."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mrs.errors import InputError
from mrs.files import read_text


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None


def apply_overrides(tables: dict[str, Any], overrides: Iterable[str]) -> None:
    """Apply `--set a.b.c=VALUE` arguments. A value that is not TOML is taken as text."""
    for override in overrides:
        key, equals, text = override.partition("=")
        *parents, last = parts = key.strip().split(".")
        if not equals or not all(parts):
            raise InputError(f"--set {override}: write it as KEY=VALUE, such as imu.grade=tactical")
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {override}: '{parent}' is a value, not a table")
        try:
            table[last] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            table[last] = text
