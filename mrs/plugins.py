"""Finds a class by name: one of ours, an entry point, or `module:Class`."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from mrs.errors import InputError, nearest
from mrs.loading import load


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
            raise InputError(f"cannot load '{path}': {type(error).__name__}: {error}") from None


def is_subclass(found: object, base: type) -> bool:
    return isinstance(found, type) and issubclass(found, base)
