"""Child processes: starting one that cannot outlive its parent, and restarting one that dies."""

import logging
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Literal

import anyio
from anyio.abc import Process

from mrs.errors import BAD_INPUT_EXIT
from mrs.runtime.clock import Clock
from mrs_messages.system import ProcessStatus

Work = Callable[[], int | None]
"""Can be pickled, and returns an exit code."""

BACK_OFF_S = (0.0, 0.1, 0.2, 0.5, 1.0)
"""The pause before each restart in a row. One more death is a failure."""
HEALTHY_S = 10.0
"""A process that has been ready for this long starts a new row."""
_STOP_S = 3.0

_log = logging.getLogger(__name__)


@asynccontextmanager
async def spawned(name: str, folder: Path, work: Work) -> AsyncIterator[Process]:
    """Run `work` in `child`, until the block ends. Should this process die first, it removes `folder` too."""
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


class NotStarted(Exception):
    """A component found bad input at its first start, and has said so."""


class SupervisedProcess:
    """Starts `work(restarts)` in a new process, and again whenever that dies."""

    def __init__(
        self,
        name: str,
        folder: Path,
        work: Callable[[int], Work],
        on_change: Callable[[], None],
        clock: Clock,
    ) -> None:
        self.name = name
        self.restarts = 0
        self.ended: Literal["failure", "shutdown"] | None = None
        self.ready_since_s: float | None = None
        self.leaving = False
        """Its components have all shut down, so however it ends, that is no death."""
        self._folder, self._work, self._on_change, self._clock = folder, work, on_change, clock
        self._process: Process | None = None
        self._revived = anyio.Event()

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process and self._process.returncode is None else None

    def status(self) -> ProcessStatus:
        return ProcessStatus(pid=self.pid, restarts=self.restarts, ended=self.ended)

    def kill(self) -> None:
        if self._process:
            send_signal(self._process, signal.SIGKILL)

    def revive(self) -> None:
        """Start again after a failure or a shutdown."""
        self._revived.set()

    async def run(self) -> None:
        deaths = 0
        while True:
            code = await self._run_once()
            code, self.leaving = 0 if self.leaving else code, False
            if code == BAD_INPUT_EXIT and self.restarts == 0:
                raise NotStarted
            if self.ready_since_s is not None and self._clock.now() - self.ready_since_s > HEALTHY_S:
                deaths = 0
            cause = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
            if code != 0 and deaths < len(BACK_OFF_S):
                _log.warning("sysman: %s %s; restarting it", self.name, cause)
                await self._clock.sleep(BACK_OFF_S[deaths])
                deaths += 1
            else:
                if code != 0:
                    _log.error(
                        "sysman: %s %s after %d restarts in a row; giving up", self.name, cause, deaths
                    )
                self.ended, self._revived = "failure" if code else "shutdown", anyio.Event()
                self._on_change()
                await self._revived.wait()
                self.ended, deaths = None, 0
            self.restarts += 1

    async def _run_once(self) -> int:
        self.ready_since_s = None
        async with spawned(self.name, self._folder, self._work(self.restarts)) as self._process:
            self._on_change()
            return await self._process.wait()
