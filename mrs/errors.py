"""The errors that users see."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError

BAD_INPUT_EXIT = 2
_suggests_decode = ContextVar("suggests_decode", default=False)


class InputError(Exception):
    """Bad input. Its text is one line that names the file, line or key, and the cause."""


class Refused(Exception):
    """A request or a call was answered with an error. A service's handler raises it to give a reason."""


def first_fault(errors: "ValidationError") -> str:
    """Where a message fails its type, and how."""
    error = errors.errors()[0]
    where = ".".join(map(str, error["loc"]))
    return f"{where:.200}: {error['msg']}" if where else error["msg"]


def nearest(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the closest valid one, or all of them."""
    names = sorted(valid)
    if close := difflib.get_close_matches(name.lower(), names, n=1):
        return f"did you mean '{close[0]}'?"
    return f"choose from: {', '.join(names)}"


@contextmanager
def blaming(*places: object) -> Iterator[None]:
    """Put a file's name, a key or both before the text of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(": ".join(map(str, (*places, error)))) from None


@contextmanager
def as_flags(**flags: str) -> Iterator[None]:
    """Where an InputError begins with the name of a function's argument, put a command's flag there."""
    try:
        yield
    except InputError as error:
        name, colon, cause = str(error).partition(": ")
        raise InputError(flags.get(name, name) + colon + cause) from None


@contextmanager
def suggesting_decode(helps: bool = True) -> Iterator[None]:
    """Whether `mrs decode` could mend what is read meanwhile. It cannot mend a Python caller's tables."""
    token = _suggests_decode.set(helps)
    try:
        yield
    finally:
        _suggests_decode.reset(token)


def or_decode(flags: str) -> str:
    """The end of a cure: the flags of `mrs decode` that do the same, where those are of any use."""
    return f", or pass `{flags}` to `mrs decode`" if _suggests_decode.get() else ""
