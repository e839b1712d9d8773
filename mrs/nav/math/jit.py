"""The bridge to numba. Only a filter's process imports this."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numba
from numba.extending import overload, register_jitable

from mrs.nav.math import kalman
from mrs.nav.math.cache import kernel_folder
from mrs.nav.math.formula import FORMULAS, formula

# Kernels allocate nothing, so they go without reference counts.
_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "no_rewrites": True, "no_cfunc_wrapper": True}
_INNER = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache. The function may call every `formula` imported so far."""
    while FORMULAS:
        register_jitable(**_INNER)(FORMULAS.pop())
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(kernel_folder())
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = usual


def switch(name: str, formulas: Sequence[Callable[..., Any] | None], default: object) -> Any:
    """The formula `(a, i, b)` that returns `formulas[i](a, i, b)`, or `default` where that is None.

    A kernel cannot pick from a list of functions, so this writes the chain of `if` that it can compile.
    """
    cases = [f"    if i == {i}: return formulas_{i}(a, i, b)\n" for i, one in enumerate(formulas) if one]
    scope: dict[str, Any] = {"__name__": __name__} | {f"formulas_{i}": one for i, one in enumerate(formulas)}
    exec(f"def {name}(a, i, b):\n{''.join(cases)}    return {default!r}", scope)
    return formula(scope[name])


@contextmanager
def compiling() -> Iterator[None]:
    """Around a kernel's first call. numba makes so many objects that collecting them takes a third longer."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _in_kernels(original: Callable[..., Any]) -> Callable[[Callable[..., Any]], None]:
    def register(loops: Callable[..., Any]) -> None:
        overload(original, jit_options=_INNER, strict=False)(lambda *_types: loops)

    return register


@_in_kernels(kalman.inner)
def _inner(a: Any, b: Any) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@_in_kernels(kalman.project)
def _project(covariance: Any, row: Any, out: Any) -> None:
    n = len(covariance)
    for j in range(n):
        out[j] = 0.0
    for i in range(n):
        weight = row[i]
        if weight != 0.0:  # Jacobians are mostly zeros, and P is symmetric
            for j in range(n):
                out[j] += weight * covariance[i, j]


@_in_kernels(kalman.accumulate)
def _accumulate(out: Any, a: Any, times: float, size: int) -> None:
    for i in range(size):
        out[i] += times * a[i]


@_in_kernels(kalman.add_outer)
def _add_outer(matrix: Any, a: Any, times: float) -> None:
    n = len(matrix)
    for i in range(n):
        first = a[i]
        if first != 0.0:
            for j in range(n):
                matrix[i, j] += times * (first * a[j])  # in this order, it stays exactly symmetric
