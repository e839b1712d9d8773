"""Simulates a drive, runs a shipped deployment on it, and scores what a network consumer receives."""

import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

import anyio

from mrs.bus.addresses import free_listen_address
from mrs.client.asynchronous import AsyncClient
from mrs.demo.display import Display
from mrs.demo.score import Score, score
from mrs.runtime.deploy.discovery import shipped_folder
from mrs.runtime.deploy.loader import load_deployment
from mrs.runtime.supervise.launcher import launch
from mrs.sim.drive import save
from mrs.sim.emulators.rig import Rig, emulate
from mrs.sim.scenarios import scenario

_SHOW_S = 15.0
_ON_SERIAL_PORTS = ("imu", "maps", "beeline", "boat", "antenna")
_LAST_REPORTS_S = 0.5

_log = logging.getLogger(__name__)


def run_demo(system: str, listen: str | None, out: TextIO) -> Score | None:
    """Show it on `out` as it goes. Gives None if it did not run to its end."""
    settings, path = scenario(system), shipped_folder() / f"{system}.toml"
    speed, listen = settings.duration_s / _SHOW_S, listen or str(free_listen_address())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mrs-demo-")))
        drive = save(settings, folder)
        assert drive.reference is not None
        rig: Rig | None = None
        if system in _ON_SERIAL_PORTS:
            rig = stack.enter_context(emulate(drive, path, speed=speed))
            deployment = load_deployment(path, rig.overrides, listen=listen)
        else:
            roads = [f"components.roads.map={file}" for file in folder.glob("*.osm")]
            deployment = load_deployment(path, roads, drive=folder, listen=listen)
        node = deployment.choose_node(None)
        deployment.check_here(node)
        outages_s = settings.gnss.outages_s if settings.gnss else ()
        _log.info(
            "Running %s on %.0f s of simulated %s at %.0f times real time. %sPosition is published at %s.",
            path.name,
            settings.duration_s,
            "devices, on pseudo-terminals," if rig else "sensors",
            speed,
            "".join(f"GNSS is out from {start:.0f} to {end:.0f} s. " for start, end in outages_s),
            listen,
        )
        display = Display(drive.reference, out, every_s=settings.duration_s / 20)

        async def watch() -> None:
            async with AsyncClient(listen) as client, anyio.create_task_group() as tasks:
                tasks.start_soon(display.follow, client, lambda: rig.time_offset_s if rig else 0.0)
                if rig is None:
                    await anyio.sleep_forever()
                else:
                    await display.all_ready.wait()
                    rig.start()
                    await anyio.to_thread.run_sync(rig.wait, abandon_on_cancel=True)
                    await anyio.sleep(_LAST_REPORTS_S)
                    tasks.cancel_scope.cancel()

        try:
            code = launch(deployment, node, speed, watch)
        except* BrokenPipeError:
            raise BrokenPipeError from None  # out of its group, it ends the command quietly
        solution = display.solution()
        if code or not len(solution["time_s"]) or solution["time_s"][-1] < settings.duration_s - 5:
            return None
        return score(system, solution, drive.reference, outages_s)
