"""Where compiled kernels are kept. Imports no numba.

numba notices a change only in a kernel's own file, so the folder's name covers every source that it uses.
"""

import hashlib
import os
import platform
import sys
import tempfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_NAV = Path(__file__).parents[1]
_COMPILED = "ekf/**/*.py", "math/*.py", "motion_models.py", "reports.py"
_PREFIX = "kernels-"


@cache
def kernel_folder() -> Path:
    """The first place that can be written: NUMBA_CACHE_DIR, the package, the user's cache, the temporary."""
    private = Path(tempfile.gettempdir()) / f"mrs-{os.getuid()}" if hasattr(os, "getuid") else None
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "mrs"  # noqa: PTH111
    name = _PREFIX + _fingerprint()
    for place in (os.environ.get("NUMBA_CACHE_DIR"), _NAV / "__pycache__", user_cache, private):
        if place and _usable(Path(place), name, must_own=place is private):
            return Path(place) / name
    return Path(tempfile.mkdtemp(prefix=f"mrs-{_PREFIX}"))


def is_cached(kernel: str) -> bool:
    """Whether the kernel of this name has been compiled before."""
    return any(kernel_folder().glob(f"*/*.{kernel}-*.nbc"))


def _usable(place: Path, name: str, *, must_own: bool) -> bool:
    try:
        place.mkdir(mode=0o700 if must_own else 0o777, parents=True, exist_ok=True)
        if must_own and place.lstat().st_uid != os.getuid():  # a cache is code: trust no one else's
            return False
        (place / name).mkdir(exist_ok=True)
    except OSError:
        return False
    return os.access(place / name, os.W_OK)


def _fingerprint() -> str:
    numba = find_spec("numba")
    used = _NAV.parent / "units.py", *sorted(file for pattern in _COMPILED for file in _NAV.glob(pattern))
    sources = [file.read_bytes() for file in used]
    # numba also drops its cache if the entry points' file, or numba itself, has a new time.
    stamped = [_NAV / "ekf" / "kernel" / "loop.py", *([Path(numba.origin)] if numba and numba.origin else [])]
    facts = [sys.version, platform.machine(), *(file.stat().st_mtime for file in stamped)]
    return hashlib.sha256(b"".join([*sources, repr(facts).encode()])).hexdigest()[:16]
