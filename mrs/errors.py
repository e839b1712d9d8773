"""The errors that users see."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError

BAD_INPUT_EXIT = 2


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
