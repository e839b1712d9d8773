"""Keeps imports cheap: things are loaded by name when needed, and seldom walked by the garbage collector."""

import atexit
import gc
import importlib
from typing import Any

_ALLOCATIONS = 10_000  # between collections; most objects come from imports, and never die


def load(path: str) -> Any:
    """The object at `module:Name`, so that a table can list things without paying for their imports."""
    module, _, name = path.partition(":")
    found: Any = importlib.import_module(module)
    for part in name.split("."):
        found = getattr(found, part)
    return found


def collect_less() -> None:
    """Collect seldom, and at exit not at all, where it would take half a second with numba loaded."""
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)
