"""Import by name, so that a table can list things without paying for their imports."""

import importlib
from typing import Any


def load(path: str) -> Any:
    """The object at `module:Name`."""
    module, _, name = path.partition(":")
    found: Any = importlib.import_module(module)
    for part in name.split("."):
        found = getattr(found, part)
    return found
