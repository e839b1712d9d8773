"""Keys and keywords in any letter case."""

import typing
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from pydantic import BaseModel


def respelled(model: type[BaseModel], table: Mapping[str, Any]) -> dict[str, Any]:
    """The table, with keys and keywords that differ from the model's only in letter case made the same."""
    if not isinstance(table, Mapping):
        return table
    result = {}
    for key, value in table.items():
        name = _match(key, model.model_fields)
        name = key if name in table or name in result else name
        field = model.model_fields.get(name)
        result[name] = _respelled_value(field.annotation, value) if field else value
    return result


def _respelled_value(annotation: Any, value: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return respelled(annotation, value)
    if typing.get_origin(annotation) is Literal:
        return _match(value, typing.get_args(annotation))
    if typing.get_origin(annotation) is not dict:  # its keys are the user's own
        for option in typing.get_args(annotation):
            value = _respelled_value(option, value)
    return value


def _match(word: Any, known: Iterable[Any]) -> Any:
    plain = isinstance(word, str) and unicodedata.normalize("NFKC", word).strip().lower()
    return next((name for name in known if isinstance(name, str) and name.lower() == plain), word)
