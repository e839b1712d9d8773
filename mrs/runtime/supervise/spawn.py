"""Starts a function in a new process, which cannot outlive this one. `child` is the other end."""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import anyio
from anyio.abc import Process

Work = Callable[[], int | None]
"""Can be pickled, and returns an exit code."""

_STOP_S = 3.0


@asynccontextmanager
async def spawned(name: str, folder: Path, work: Work) -> AsyncIterator[Process]:
    """The process ends with the block. Should this one die first, it removes `folder` too."""
    pickled = pickle.dumps((sys.path, pickle.dumps(work)))
    command = [sys.executable, "-P", "-m", "mrs.runtime.supervise.child", name, str(folder)]
    with anyio.CancelScope(shield=True):
        # In a session of its own, so that Ctrl-C reaches the launcher alone.
        process = await anyio.open_process(
            command, stdin=subprocess.PIPE, stdout=None, stderr=None, start_new_session=True
        )

    async def hand_over() -> None:
        assert process.stdin is not None
        with suppress(anyio.BrokenResourceError, OSError):
            await process.stdin.send(pickled)

    try:
        # The caller gets the process at once, to kill it should it freeze before it has read its work.
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(hand_over)
            yield process
    finally:
        with anyio.CancelScope(shield=True):
            send_signal(process, signal.SIGTERM)
            send_signal(process, signal.SIGCONT)
            with anyio.move_on_after(_STOP_S):
                await process.wait()
            send_signal(process, signal.SIGKILL)
            await process.wait()
            await process.aclose()


def send_signal(process: Process, number: signal.Signals) -> None:
    """Does nothing if it has ended."""
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.kill(process.pid, number)
