"""Compiles an estimator in a process of its own, since one that has compiled keeps 150 MB more for good."""

from contextlib import suppress
from functools import partial
from importlib import import_module

import anyio

from mrs.config.vehicle import Vehicle
from mrs.nav.settings import EstimatorSettings
from mrs.runtime.deploy.plan import Context
from mrs.runtime.supervise.spawn import spawned


async def compile_aside(settings: EstimatorSettings, context: Context) -> None:
    """Fill the cache of kernels, from which `settings.create` then loads."""
    work = partial(_compile, settings, context.plan.vehicle)
    async with spawned("compiler", context.folder / "compiler", work) as process:
        await anyio.to_thread.run_sync(import_module, "mrs.nav.math.jit", abandon_on_cancel=True)  # meanwhile
        await process.wait()


def _compile(settings: EstimatorSettings, vehicle: Vehicle) -> None:
    with suppress(Exception):  # `create` will meet it again, and report it
        settings.create(vehicle)
