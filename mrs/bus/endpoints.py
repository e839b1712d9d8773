"""The local sockets of one computer, all in one private folder."""

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

HIGH_WATER_FRAMES = 2000
RECONNECT_MS = 50
_LONGEST_FOLDER = 80  # an ipc path holds about 100 characters


class Endpoints(NamedTuple):
    """`members` are the component IDs on this computer."""

    folder: Path
    members: tuple[int, ...]

    def publisher(self, component_id: int) -> str:
        return f"ipc://{self.folder}/{component_id}"

    @property
    def routed(self) -> str:
        """Where the router offers what this computer publishes."""
        return f"ipc://{self.folder}/routed"

    @property
    def remote(self) -> str:
        """Where the router offers what other computers publish."""
        return f"ipc://{self.folder}/remote"


def private_folder() -> Path:
    """A new folder that only this user can open."""
    parent = os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir()
    if len(os.fsencode(parent)) > _LONGEST_FOLDER or not os.access(parent, os.W_OK):
        parent = "/tmp"
    return Path(tempfile.mkdtemp(prefix="mrs-", dir=parent))
