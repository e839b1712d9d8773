"""Sends the newest position report as NMEA, over TCP or a serial port, at a steady rate."""

import math
from collections.abc import Callable

import anyio

from mrs.bus.addresses import Address
from mrs.devices.ports.address import PortSettings, scheme
from mrs.devices.ports.port import Port
from mrs.errors import InputError
from mrs.gateways.latest import Latest
from mrs.gateways.nmea.epoch import epoch
from mrs.gateways.nmea.listeners import Listeners
from mrs.gateways.nmea.settings import NmeaOutputSettings
from mrs.runtime.component import Component
from mrs_messages import topics

NO_FIX_PERIOD_S = 1.0
_BITS_A_BYTE = 11  # ten on the wire, and a margin so that the line never queues

Send = Callable[[bytes], float]
"""Sends an epoch, and returns how long the line will be busy with it."""


async def serve(host: Component, settings: NmeaOutputSettings) -> None:
    """Run until cancelled."""
    assert settings.nmea is not None
    if scheme(settings.nmea) == "serial":
        await _serve_serial(host, settings, settings.nmea)
    else:
        await _serve_tcp(host, settings, settings.nmea)


async def _serve_tcp(host: Component, settings: NmeaOutputSettings, address: str) -> None:
    listeners = Listeners()

    def send(data: bytes) -> float:
        listeners.send(data, host.clock.now())
        host.detail.update(nmea_clients=len(listeners.clients), nmea_skipped=listeners.skipped)
        return 0.0

    try:
        async with listeners.listening(*Address.parse(address)[1:]):
            host.detail["nmea_clients"] = 0
            await _relay(host, settings, send)
    except OSError as error:
        raise InputError(f"nmea: cannot listen at {address}: {error.strerror}") from None


async def _serve_serial(host: Component, settings: NmeaOutputSettings, device: str) -> None:
    def on_change() -> None:
        host.set_problem(port.problem and f"NMEA output: {port.problem}")

    def send(data: bytes) -> float:
        port.write(data)
        return len(data) * _BITS_A_BYTE / settings.nmea_baud

    port = Port(PortSettings(port=device, baud=settings.nmea_baud), on_change=on_change)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(port.run)
        await _relay(host, settings, send)


async def _relay(host: Component, settings: NmeaOutputSettings, send: Send) -> None:
    """Send reports as they come, thinned to the rate; while there are none, say so once a second."""
    latest, gnss = Latest(), None
    period_s, due_s, line_free_s = 1 / settings.nmea_rate_hz, -math.inf, -math.inf

    def send_newest(now_s: float) -> None:
        nonlocal line_free_s
        line_free_s = now_s + send(epoch(latest.fresh(now_s), gnss, settings.nmea_sentences))

    async def hear_gnss() -> None:
        nonlocal gnss
        async for fix in host.subscribe(topics.GPS):
            gnss = fix

    async def say_when_lost() -> None:
        while True:
            await host.clock.sleep(NO_FIX_PERIOD_S)
            if latest.fresh(now_s := host.clock.now()) is None and now_s >= line_free_s:
                send_newest(now_s)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(hear_gnss)
        tasks.start_soon(say_when_lost)
        reports = host.subscribe(topics.POSITION)
        async for report in reports:
            if host.state == "standby":
                continue
            latest.put(report, now_s := host.clock.now())
            # A little early counts as on time, or jitter would halve a source that runs at this very rate.
            if not len(reports) and now_s >= max(due_s - period_s / 4, line_free_s):
                due_s = max(due_s, now_s - period_s / 4) + period_s
                send_newest(now_s)
