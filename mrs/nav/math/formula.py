"""Marks functions that run both as plain Python and inside compiled kernels. Imports no numba."""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

Real = Any
"""A float, or a numpy array of them."""

FORMULAS: list[Callable[..., Any]] = []


def formula(function: F) -> F:
    """Leave the function as it is, and list it for `mrs.nav.math.jit`, which lets kernels call it."""
    FORMULAS.append(function)
    return function
