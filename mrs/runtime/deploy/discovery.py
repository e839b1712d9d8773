"""Finds components and shipped deployments by name."""

import sys
from importlib.metadata import distribution, entry_points
from pathlib import Path

from mrs.errors import InputError, nearest
from mrs.loading import load
from mrs.runtime.component import Component


def find_component(name: str, folder: Path) -> type[Component]:
    """The class of an entry point in the group `mrs.components`, or at `module:Class`.

    A module may also lie in `folder` or the working folder; installed ones come first.
    """
    if ":" in name:
        path = name
        sys.path += [str(p) for p in (folder.absolute(), Path.cwd()) if str(p) not in sys.path]
    else:
        known = {point.name: point.value for point in entry_points(group="mrs.components")}
        if name not in known:
            raise InputError(
                f"there is no component '{name}' (write your own as module:Class); {nearest(name, known)}"
            )
        path = known[name]
    try:
        found = load(path)
    except Exception as error:
        raise InputError(f"cannot load '{path}': {type(error).__name__}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, Component)):
        raise InputError(f"'{path}' is not a subclass of mrs.Component")
    return found


def shipped_folder() -> Path:
    """The deployments that come with mrs: the checkout's own, or else the wheel's."""
    checkout = Path(__file__).parents[3]
    if (checkout / "messages" / "mrs_messages").is_dir():
        return checkout / "deploy"
    return Path(str(distribution("mrs-nav").locate_file("mrs_deploy")))


def find_deployment(path: Path) -> Path:
    """That file, or, where there is none, the shipped deployment that `NAME` or `deploy/NAME.toml` means."""
    if path.is_file():
        return path
    shipped = {file.stem: file for file in shipped_folder().glob("*.toml")}
    if path.parent not in (Path(), Path("deploy")):
        raise InputError(f"{path}: no such file")
    if (name := path.name.removesuffix(".toml")) not in shipped:
        raise InputError(f"{path}: no such file, nor a shipped deployment; {nearest(name, shipped)}")
    return shipped[name]
