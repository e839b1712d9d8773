"""Finds components and shipped deployments by name."""

from importlib.metadata import distribution
from pathlib import Path

from mrs.errors import InputError, nearest
from mrs.plugins import Plugins, is_subclass
from mrs.runtime.component import Component


def find_component(name: str, folder: Path) -> type[Component]:
    """The class of an entry point in the group `mrs.components`, or at `module:Class`."""
    if not is_subclass(found := Plugins("component").find(name, folder), Component):
        raise InputError(f"'{name}' is not a subclass of mrs.Component")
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
