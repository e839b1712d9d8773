"""What each procedure returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mrs.errors import InputError


class IncompleteError(InputError):
    """The recording lacks something that a procedure needs."""


@dataclass(frozen=True)
class Fit:
    """`values` are keys of the calibration file, and `details` are residuals and what was found."""

    procedure: str
    values: dict[str, Any]
    details: dict[str, Any] = field(default_factory=dict)


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
