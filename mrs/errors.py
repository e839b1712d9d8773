"""The one error that users see."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

BAD_INPUT_EXIT = 2


class InputError(Exception):
    """Bad input. Its text is one line that names the file, line or key, and the cause."""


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
