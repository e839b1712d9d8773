"""Finds a class by name: one of ours, an entry point, or `module:Class`."""

import difflib
import itertools
import sys
import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from mrs.errors import InputError, nearest
from mrs.loading import load

_given: WeakValueDictionary[str, type] = WeakValueDictionary()
_numbers = itertools.count()


@dataclass(frozen=True)
class Plugins:
    """One kind of class that users may write. Its entry points are in the group `mrs.{kind}s`."""

    kind: str
    built_in: Mapping[str, str] = field(default_factory=dict)
    """Paths by name. No entry point takes one of these names."""

    def find(self, name: str, folder: Path | None = None) -> Any:
        """The class of that name. A module may also lie in `folder` or the working folder.

        Installed modules come first. The folders stay on the search path, which child processes inherit.
        """
        if name in self.built_in:
            return load(self.built_in[name])
        if given := _given.get(name):
            return given
        if ":" in name:
            path = name
            folders = dict.fromkeys(str(p.absolute()) for p in (folder or Path(), Path()))
            sys.path += [one for one in folders if one not in sys.path]
        else:
            known = {point.name: point.value for point in entry_points(group=f"mrs.{self.kind}s")}
            if name not in known:
                raise InputError(
                    f"there is no {self.kind} '{name}' (write your own as module:Class); "
                    f"{nearest(name, {**known, **self.built_in})}"
                )
            path = known[name]
        try:
            return load(path)
        except Exception as error:
            raise InputError(f"cannot load '{path}': {_cause(error, path)}") from None


def name_of(kind: type) -> str:
    """A name that finds this very class while it lives, also one made in a function or an earlier cell."""
    name = f"{kind.__module__}:{kind.__qualname__}"
    with suppress(Exception):
        if load(name) is kind:
            return name
    _given[name := f"{name}#{next(_numbers)}"] = kind
    return name


def _cause(error: Exception, path: str) -> str:
    """With the line of the user's module at which it went wrong, or the likely slip in its name."""
    module, _, name = path.partition(":")
    if module.endswith(".py") or "/" in module:
        return f"name the module and not its file, as in '{Path(module).stem}:{name}'"
    if isinstance(error, AttributeError) and module in sys.modules and error.obj is sys.modules[module]:
        classes = [key for key, value in vars(error.obj).items() if isinstance(value, type)]
        close = difflib.get_close_matches(name, classes, n=1)
        return f"{module} has no attribute '{name}'" + (f"; did you mean '{close[0]}'?" if close else "")
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_globals.get("__name__") == module]
    return (f"line {lines[-1]}: " if lines else "") + f"{type(error).__name__}: {error}"


def is_subclass(found: object, base: type) -> bool:
    return isinstance(found, type) and issubclass(found, base)
