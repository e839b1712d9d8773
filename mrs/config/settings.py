"""The base of every config table, and its errors in plain words."""

import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, WrapValidator

from mrs.config.spelling import respelled
from mrs.errors import InputError, nearest


class Settings(BaseModel):
    """A table of a TOML file. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Typed(str):
    """Text from the command line: as a path, it starts at the working folder."""


def starting_folder(value: Any, info: ValidationInfo) -> Path:
    """Where a relative path in this value starts."""
    return Path() if isinstance(value, Typed) else (info.context or {}).get("folder", Path())


def _beside_config(value: Any, as_path: Callable[[Any], Path], info: ValidationInfo) -> Path:
    return (starting_folder(value, info) / as_path(value).expanduser()).absolute()


def _existing(path: Path) -> Path:
    if not path.exists():
        raise ValueError(f"{path} does not exist")
    return path


ConfigPath = Annotated[Path, WrapValidator(_beside_config)]
"""A path; a relative one starts at the folder of the file that names it."""
ExistingPath = Annotated[ConfigPath, AfterValidator(_existing)]

S = TypeVar("S", bound=BaseModel)


def check(model: type[S], table: Mapping[str, Any], source: Path | str, prefix: str = "") -> S:
    """Validate a table that came from `source`, where it stood under the dotted key `prefix`."""
    folder = source.parent if isinstance(source, Path) else Path()
    try:
        return model.model_validate(respelled(model, table), context={"folder": folder})
    except ValidationError as errors:
        # A misspelt key is often a missing one too, and the spelling is the better clue.
        error = min(errors.errors(), key=lambda e: e["type"] != "extra_forbidden")
    where = error["loc"]
    if error["type"] == "extra_forbidden":
        cause = f"unknown key; {nearest(str(where[-1]), _keys_at(model, where[:-1]))}"
    elif error["type"] == "missing":
        cause = "this value is required"
    elif error["type"] == "value_error":
        cause = error["msg"].removeprefix("Value error, ")
    elif error["type"] in ("model_type", "dict_type"):
        cause = f"should be a table, not {error['input']!r:.60}"
    else:
        cause = f"{error['msg'].removeprefix('Input ')}, not {error['input']!r:.60}"
    key = ".".join(str(part) for part in (prefix, *where) if part != "")
    raise InputError(": ".join(filter(None, (str(source), key, cause))))


def _keys_at(model: type[BaseModel], where: tuple[int | str, ...]) -> list[str]:
    for part in where:
        if field := model.model_fields.get(str(part)):
            model = _model_in(field.annotation) or model
    return list(model.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
