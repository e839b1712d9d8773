"""One thing that happened on a drive, in plain words."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

Level = Literal["problem", "check", "note", "good"]
"""The gravest first."""


class Finding(NamedTuple):
    level: Level
    text: str
    advice: str = ""
    times_s: tuple[float, ...] = ()
    """The instants that its words name after "at" or "from". The page links them."""
    code: str = ""
    """The fault that it is about, which then needs no finding of its own."""


Findings = Iterator[Finding]
