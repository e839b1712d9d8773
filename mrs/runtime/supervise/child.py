"""The start of every process that a launcher makes: `python -m mrs.runtime.supervise.child NAME FOLDER`.

The launcher writes the work to standard input, and keeps that pipe open. When it closes, the launcher is
gone, however it ended: the process removes the folder of sockets and ends too.
"""

import ctypes
import logging
import os
import pickle
import shutil
import signal
import sys
import threading
import time

from mrs.loading import collect_less

_GRACE_S = 2.0


def _follow_launcher(folder: str) -> None:
    os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_GRACE_S)
    os._exit(1)


def _wake_when_orphaned() -> None:
    """On Linux, have the kernel continue this process if it is stopped when the launcher dies."""
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, int(signal.SIGCONT))


def main(name: str, folder: str) -> int:
    def name_source(record: logging.LogRecord) -> bool:
        """Each line begins with the component's name, or else the process's."""
        _, found, component = record.name.partition("mrs.component.")
        record.source = component if found else name
        return True

    _wake_when_orphaned()
    collect_less()
    handler = logging.StreamHandler()
    handler.addFilter(name_source)
    logging.basicConfig(handlers=[handler], format="%(source)s: %(message)s", level=logging.WARNING)
    logging.getLogger("mrs").setLevel(logging.INFO)
    try:
        search_path, pickled = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        shutil.rmtree(folder, ignore_errors=True)
        return 1
    threading.Thread(target=_follow_launcher, args=(folder,), daemon=True).start()
    sys.path[:] = search_path
    return pickle.loads(pickled)() or 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
