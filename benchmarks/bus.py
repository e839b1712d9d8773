"""Messages a second, and round trips, between two processes."""

import asyncio
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.rounds import alternate
from benchmarks.transports import Mrs, PlainZmq, ZenohCallback, ZenohChannel
from harness import Figures
from mrs.bus.addresses import free_listen_address
from mrs_messages import ImuSample

MESSAGES, TRIPS = 300_000, 5_000
CREDIT = 2_000  # the receiver confirms each so many, and the sender stays within four of them
HELLO, GO, END = -1, -2, -3
THROUGHPUT = "Typed messages a second, none lost"


def sample(number: int) -> ImuSample:
    return ImuSample(
        time_s=number,
        gyro_x_rad_s=0.01,
        gyro_y_rad_s=0.02,
        gyro_z_rad_s=0.03,
        accel_x_m_s2=0.1,
        accel_y_m_s2=0.2,
        accel_z_m_s2=-9.8,
    )


async def answer(link: Any, every: int) -> None:
    expected = 0
    while (message := await link.receive()).time_s != END:
        if message.time_s >= 0:
            assert message.time_s == expected, "a message was lost"
            expected += 1
        if expected % every == 0:
            await link.send(message)


async def flood(link: Any) -> Figures:
    started_s, unconfirmed = time.perf_counter(), 0
    for number in range(MESSAGES):
        await link.send(sample(number))
        if number % 500 == 499:
            await asyncio.sleep(0)
        if number % CREDIT == CREDIT - 1 and (unconfirmed := unconfirmed + 1) == 4:
            await link.receive()
            unconfirmed -= 1
    for _ in range(unconfirmed):
        await link.receive()
    return {THROUGHPUT: MESSAGES / (time.perf_counter() - started_s)}


async def ping(link: Any) -> Figures:
    trips_s = []
    for number in range(TRIPS):
        started_s = time.perf_counter()
        await link.send(sample(number))
        await link.receive()
        trips_s.append(time.perf_counter() - started_s)
    middle, tail = np.percentile(trips_s[TRIPS // 10 :], [50, 99]) * 1e6
    return {"Round trip, median, µs": middle, "Round trip, 99th percentile, µs": tail}


async def lead(link: Any, work: Any, numbered: Any = sample) -> Figures:
    first = asyncio.ensure_future(link.receive())
    while not first.done():  # until both directions are joined
        await link.send(numbered(HELLO))
        await asyncio.wait([first], timeout=0.05)
    await link.send(numbered(GO))
    while (await link.receive()).time_s != GO:
        pass
    figures = await work(link)
    await link.send(numbered(END))
    await asyncio.sleep(0.1)
    return figures


def side(transport: Any, role: Any, number: int, folder: Path, port: int) -> Figures | None:
    async def main() -> Figures | None:
        link = transport(number, folder, port)
        try:
            return await role(link)
        finally:
            link.close()

    return asyncio.run(main())


def measure_pair(transport: Any, leader: Any, follower: Any) -> Figures:
    """Each role gets one end of a link, in a process of its own."""
    port, spawn = free_listen_address().port, multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(2, spawn) as pool:
        following = pool.submit(side, transport, follower, 1, Path(folder), port)
        leading = pool.submit(side, transport, leader, 0, Path(folder), port)
        following.result()
        return leading.result()


def measure(transport: Any, work: Any) -> Figures:
    return measure_pair(
        transport, partial(lead, work=work), partial(answer, every=CREDIT if work is flood else 1)
    )


def ceiling() -> Figures:
    """Making each message and nothing else, which no transport can beat."""
    started_s = time.perf_counter()
    for number in range(MESSAGES):
        sample(number)
    return {THROUGHPUT: MESSAGES / (time.perf_counter() - started_s)}


def main(rounds: int) -> None:
    for work in (flood, ping):
        express = work is ping  # no batching, as Zenoh's docs advise for latency
        transports = {
            "mrs": Mrs,
            "Zenoh channel": partial(ZenohChannel, express=express),
            "Zenoh callback": partial(ZenohCallback, express=express),
            "zmq.asyncio": PlainZmq,
        }
        contenders = {name: partial(measure, kind, work) for name, kind in transports.items()}
        alternate(contenders | ({"never sent": ceiling} if work is flood else {}), rounds)
