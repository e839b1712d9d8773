"""What a Python caller passes, as the paths and TOML tables that the rest of mrs takes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from mrs.config.settings import Typed
from mrs.errors import InputError

PathLike = str | os.PathLike[str]
Tables = Mapping[str, Any] | PathLike
"""The tables of a TOML file, or the file."""


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def as_path(value: Any, name: str) -> Path:
    if not is_path(value):
        raise InputError(f"{name}: give a path, not {type(value).__name__}")
    return Path(value).expanduser()


def as_tables(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(tables := plain(value), dict):
        raise InputError(f"{name}: give a dict of tables or a TOML file, not {type(value).__name__}")
    return tables


def plain(value: Any) -> Any:
    """With lists for arrays, and dicts for settings. A relative path starts at the working folder."""
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if is_path(value):
        return Typed(os.fspath(value))
    if hasattr(value, "to_wkt"):  # a CRS of pyproj or rasterio
        return value.to_wkt()
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(map(plain, value)) if isinstance(value, list | tuple) else value
