"""What one process of a deployment does: run its components in one event loop."""

import asyncio
import logging
import signal
from dataclasses import dataclass
from typing import Any

import anyio
import zmq

from mrs.errors import InputError
from mrs.runtime.clock import Clock
from mrs.runtime.component import Component
from mrs.runtime.deploy.plan import Context
from mrs.runtime.keeper import keep

BAD_INPUT_EXIT = 2
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    components: list[tuple[type[Component], Any, Context]]

    def run(self) -> int:
        """The process's exit code: 0 only if all its components have shut down."""
        try:
            return anyio.run(self._run)
        except Exception as error:
            while isinstance(error, ExceptionGroup):
                error = error.exceptions[0]
            if isinstance(error, InputError):
                _log.error("%s", error)
                return BAD_INPUT_EXIT
            _log.error("crashed", exc_info=error)
            return 1
        finally:
            zmq.Context.instance().destroy()  # waits for the last messages to leave

    async def _run(self) -> int:
        errors: list[BaseException] = []

        def on_error(_: object, details: dict[str, Any]) -> None:
            # A listener runs as a callback of the loop, which would only log its exception.
            if "handle" in details and "exception" in details:
                errors.append(details["exception"])
                tasks.cancel_scope.cancel()
            else:
                _log.warning("%s: %r", details["message"], details.get("exception"))

        async with anyio.create_task_group() as tasks:
            loop = asyncio.get_running_loop()
            loop.set_exception_handler(on_error)
            for number in (signal.SIGTERM, signal.SIGHUP):
                loop.add_signal_handler(number, tasks.cancel_scope.cancel)
            for kind, config, context in self.components:
                tasks.start_soon(keep, kind, config, context, Clock())
        if errors:
            raise errors[0]
        return 128 + signal.SIGTERM if tasks.cancel_scope.cancel_called else 0
