"""Arrays of 1 MB between two processes: how many a second, beside Zenoh, and what a stalled consumer costs.

Ours travel as typed messages. Zenoh is given only the array's bytes, with nothing to check or to pack.
"""

import asyncio
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.bus import END, lead, measure_pair
from benchmarks.rounds import alternate
from benchmarks.transports import Mrs, ZenohCallback, ZenohChannel
from harness import Figures
from mrs.bus.bus import Bus
from mrs.bus.endpoints import Endpoints
from mrs_messages import Stamped, Topic

ARRAYS, IN_FLIGHT, STALLED_ARRAYS = 1000, 8, 500
POINTS = np.arange(250_000, dtype=np.float32)


class Cloud(Stamped):
    points: NDArray[np.float32]


class Bare(NamedTuple):
    time_s: float
    points: NDArray[np.float32]


CLOUD = Topic("cloud", Cloud)
ZENOH = {
    "pack": lambda cloud: cloud.points.tobytes(),
    "unpack": lambda data: Bare((points := np.frombuffer(data, np.float32))[0], points),
}


def _zenoh(kind: type, *place: Any) -> Any:
    return kind(*place, **ZENOH)


def cloud(link: Any, number: int, points: NDArray[np.float32] | None = None) -> Any:
    """Its number is in the array too. The buffer is used again, as a driver's would be."""
    points = np.zeros(1, np.float32) if points is None else points
    points[0] = number
    return (Cloud if isinstance(link, Mrs) else Bare)(time_s=number, points=points)


async def confirm(link: Any) -> None:
    expected = 0
    while (message := await link.receive()).time_s != END:
        if message.time_s >= 0:
            assert message.points[0] == expected and message.points[-1] == POINTS[-1], "an array was lost"
            expected += 1
        await link.send(cloud(link, message.time_s))


async def flood(link: Any, in_flight: int) -> Figures:
    started_s = time.perf_counter()
    for number in range(ARRAYS + in_flight):
        if number >= in_flight:
            await link.receive()
        if number < ARRAYS:
            await link.send(cloud(link, number, POINTS))
    return {f"1 MB arrays a second, {in_flight} in flight": ARRAYS / (time.perf_counter() - started_s)}


async def send_arrays(in_flight: int, link: Any) -> Figures:
    return await lead(link, partial(flood, in_flight=in_flight), partial(cloud, link))


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def stalled_side(number: int, folder: Path) -> float:
    """How much this process's peak memory grows. The consumer stops reading, and then blocks its loop too."""

    async def main() -> float:
        with Bus(Endpoints(folder, (1, 2)), number) as bus:
            before_mb = peak_mb()
            if number == 2:
                bus.subscribe(CLOUD)
                while bus.inbox.received["cloud"] < STALLED_ARRAYS // 4:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
                while not (folder / "sent").exists():
                    time.sleep(0.05)  # noqa: ASYNC251
            else:
                await bus.outbox.wait_until_wanted(CLOUD)
                for _ in range(STALLED_ARRAYS):
                    bus.publish(CLOUD, Cloud(time_s=0, points=POINTS))
                    await asyncio.sleep(0.005)
                (folder / "sent").touch()
            return peak_mb() - before_mb

    Cloud(time_s=0, points=[0])  # types are built on first use
    return asyncio.run(main())


def stalled() -> Figures:
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(2, spawn) as pool:
        publisher, consumer = pool.map(stalled_side, (1, 2), [Path(folder)] * 2)
    what = f"A consumer stalls while {STALLED_ARRAYS} MB are sent: MB more"
    return {
        f"{what}, in it": consumer,
        f"{what}, in the publisher": publisher,
        f"{what}, in all": publisher + consumer,
    }


def main(rounds: int) -> None:
    transports = {
        "mrs": partial(Mrs, kind=Cloud),
        "Zenoh channel": partial(_zenoh, ZenohChannel),
        "Zenoh callback": partial(_zenoh, ZenohCallback),
    }
    for in_flight in (IN_FLIGHT, 1):
        leader = partial(send_arrays, in_flight)
        alternate(
            {name: partial(measure_pair, kind, leader, confirm) for name, kind in transports.items()}, rounds
        )
    alternate({"mrs": stalled}, rounds)
