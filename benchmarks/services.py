"""A service call between two processes, beside a round trip of the same message on two topics."""

import asyncio
import logging
import time
from typing import Any

import numpy as np

from benchmarks.bus import END, TRIPS, answer, lead, measure_pair, sample
from benchmarks.rounds import alternate
from benchmarks.transports import Mrs
from harness import Figures
from mrs.bus.services import Caller, Server
from mrs_messages import ImuSample, Service

ECHO = Service("echo", ImuSample, ImuSample)
BLOCK = 100
"""Calls and round trips take turns in blocks of so many, and so meet the same load and the same cores."""


async def serve(link: Mrs) -> None:
    async def echo(request: ImuSample) -> ImuSample:
        return request

    serving = asyncio.ensure_future(Server(link.bus, ECHO, logging.getLogger()).serve(echo))
    await answer(link, 1)
    serving.cancel()


async def compare(link: Mrs) -> Figures:
    caller, numbers = Caller(link.bus), iter(range(TRIPS))

    async def call() -> None:
        await caller.call(ECHO, sample(END))

    async def round_trip() -> None:
        await link.send(sample(next(numbers)))
        await link.receive()

    times_s: dict[Any, list[float]] = {call: [], round_trip: []}
    for _ in range(TRIPS // BLOCK):
        for trip, taken_s in times_s.items():
            for _ in range(BLOCK):
                started_s = time.perf_counter()
                await trip()
                taken_s.append(time.perf_counter() - started_s)
    call_us, trip_us = (np.median(taken_s[TRIPS // 10 :]) * 1e6 for taken_s in times_s.values())
    return {
        "Call, median, µs": call_us,
        "Round trip on topics, median, µs": trip_us,
        "Call over round trip": call_us / trip_us,
    }


async def ask(link: Mrs) -> Figures:
    return await lead(link, compare)


def main(rounds: int) -> None:
    alternate({"mrs": lambda: measure_pair(Mrs, ask, serve)}, rounds)
