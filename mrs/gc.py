"""Python's garbage collector, set for processes whose objects mostly come from imports and never die."""

import atexit
import gc

_ALLOCATIONS = 10_000


def collect_less() -> None:
    """Collect seldom, and at exit not at all, where it would take half a second with numba loaded."""
    gc.set_threshold(_ALLOCATIONS)
    atexit.register(gc.freeze)
