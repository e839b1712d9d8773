"""The hops from an IMU to a consumer with no work between them, as a floor under the deployment.

`bare` blocks on plain sockets and passes bytes. `typed` adds only what mrs is built on: an asyncio loop,
and pydantic messages that are packed with msgpack and checked on arrival.
"""

import asyncio
import multiprocessing
import os
import pty
import tempfile
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import msgpack
import zmq

from harness.live import free_address
from mrs_messages import ImuSample, PositionReport

SPAWN = multiprocessing.get_context("spawn")
FRAME_BYTES, SAMPLE_BYTES, REPORT_BYTES = 44, 170, 950

Hop = Callable[[int, str, str], None]
"""Runs one process of a chain, given its place in it, where it reads and where it sends."""


def _ends(source: str, target: str) -> tuple[zmq.Socket | int, zmq.Socket]:
    context = zmq.Context.instance()
    out = context.socket(zmq.PUB)
    out.bind(target)
    if not source.startswith("ipc"):
        return os.open(source, os.O_RDONLY), out
    socket = context.socket(zmq.SUB)
    socket.connect(source)
    socket.subscribe("")
    return socket, out


def bare(place: int, source: str, target: str) -> None:
    (reader, out), body = _ends(source, target), bytes(REPORT_BYTES if place else SAMPLE_BYTES)
    while reader.recv() if place else os.read(reader, FRAME_BYTES):
        if place == 2:
            out.send(b"position", zmq.SNDMORE)
        out.send(body)


def typed(place: int, source: str, target: str) -> None:
    reader, out = _ends(source, target)
    sample = dict.fromkeys(ImuSample.model_fields, 0.5)
    numbers = [
        name for name, field in PositionReport.model_fields.items() if field.annotation == float | None
    ]
    report = dict.fromkeys(("time_s", *numbers), 0.5) | {"mode": "aided"}

    def read_device() -> None:
        os.read(reader, FRAME_BYTES)
        out.send(msgpack.packb(vars(ImuSample(**sample))))

    def read_socket() -> None:
        while reader.get(zmq.EVENTS) & zmq.POLLIN.value:
            fields = msgpack.unpackb(reader.recv())
            if place == 1:
                ImuSample.model_validate(fields)
                out.send(msgpack.packb(vars(PositionReport(**report))))
            else:
                out.send(b"position", zmq.SNDMORE)
                out.send(msgpack.packb(vars(PositionReport.model_validate(fields))))

    loop = asyncio.new_event_loop()
    loop.add_reader(reader, read_socket if place else read_device)
    if place:
        read_socket()
    loop.run_forever()


@dataclass
class Chain:
    address: str
    pids: list[int]
    device: int

    def play(self, rate_hz: float, duration_s: float) -> list[float]:
        """Write frames to the first hop, and return when each was written."""
        writes_s, started_s = [], time.monotonic()
        for number in range(int(duration_s * rate_hz)):
            time.sleep(max(0.0, started_s + number / rate_hz - time.monotonic()))
            writes_s.append(time.monotonic())
            os.write(self.device, bytes(FRAME_BYTES))
        return writes_s


@contextmanager
def chained(hop: Hop) -> Iterator[Chain]:
    master, device = pty.openpty()
    tty.setraw(device)
    with tempfile.TemporaryDirectory() as folder:
        stops = [os.ttyname(device), f"ipc://{folder}/imu", f"ipc://{folder}/filter", free_address()]
        hops = [SPAWN.Process(target=hop, args=(place, *link)) for place, link in enumerate(pairwise(stops))]
        for process in hops:
            process.start()
        try:
            yield Chain(stops[-1], [process.pid for process in hops], master)
        finally:
            for process in hops:
                process.kill()
                process.join()
            os.close(master)
            os.close(device)
