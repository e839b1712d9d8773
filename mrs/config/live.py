"""Settings that may be changed while a component runs."""

import typing
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel

T = TypeVar("T")

_MARK = "mrs.Live"

Live = Annotated[T, _MARK]
"""As in `gain: Live[float] = 1.0`. The value is a plain `float`, which `mrs param` may replace."""


def live_keys(settings: BaseModel) -> list[str]:
    """Those of tables within it are dotted, such as `steering.gain`."""
    return list(_live_keys(settings, "", False))


def _live_keys(settings: BaseModel, prefix: str, within_live: bool) -> Iterator[str]:
    for name, field in type(settings).model_fields.items():
        key = prefix + (field.alias or name)
        if is_live := within_live or _MARK in field.metadata or _is_marked(field.annotation):
            yield key
        if isinstance(table := getattr(settings, name), BaseModel):
            yield from _live_keys(table, f"{key}.", is_live)


def _is_marked(annotation: Any) -> bool:
    """The mark may lie within, as in `Live[float] | None`."""
    return any(part is _MARK or _is_marked(part) for part in typing.get_args(annotation))
