"""Keeps an estimator's state across a restart of its process, and, with a `state_file`, across runs."""

import itertools
import logging
import marshal
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import anyio

from mrs.errors import InputError
from mrs.logs.state import read_state, write_state
from mrs.nav.estimator import Estimator
from mrs.nav.settings import EstimatorSettings
from mrs.runtime.clock import Clock
from mrs.runtime.deploy.plan import Context

_SAVE_EVERY_S = 0.5
_SAVES_PER_STORE = 20

_log = logging.getLogger(__name__)


class Checkpoint:
    def __init__(self, context: Context, settings: EstimatorSettings) -> None:
        self._path = context.folder / f"{context.member.component_id}.state"
        self._in_replay = bool(context.plan.played)
        self._settings = settings
        self._warned = False

    def restore(self, estimator: Estimator) -> None:
        if self._path.exists():
            estimator.restore(marshal.loads(self._path.read_bytes()), same_run=True)
            _log.info("going on from its last state")
        elif (file := self._settings.state_file) and (snapshot := read_state(file, self._settings.estimator)):
            estimator.restore(snapshot, same_run=False)

    def save(self, estimator: Estimator) -> None:
        """For a restart within this run. Only this very program reads it, so the quickest format will do."""
        scratch = self._path.with_suffix(".part")
        with suppress(OSError):  # a full disk costs the checkpoint, not the position
            scratch.write_bytes(marshal.dumps(estimator.snapshot()))
            scratch.replace(self._path)

    async def keep(self, current: Callable[[], Estimator], clock: Clock) -> None:
        """Save until cancelled. A replay is saved after each window instead."""
        try:
            for count in itertools.count(1):
                await clock.sleep(_SAVE_EVERY_S)
                if not self._in_replay:
                    self.save(current())
                if self._settings.state_file and count % _SAVES_PER_STORE == 0:
                    await anyio.to_thread.run_sync(self._store, current().snapshot())
        finally:
            self._store(current().snapshot())

    def _store(self, snapshot: dict[str, Any]) -> None:
        if self._settings.state_file is not None:
            try:
                write_state(self._settings.state_file, self._settings.estimator, snapshot)
            except InputError as error:
                if not self._warned:
                    _log.warning("%s", error)
                self._warned = True
