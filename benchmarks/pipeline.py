"""The five-process deployment on emulated devices: its latency, its cost, and its start."""

import multiprocessing
import os
import pty
import tempfile
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import psutil
import zmq

from benchmarks.rounds import Figures, alternate
from mrs.devices.emulator import emulate
from mrs.sim.drive import save, simulate
from mrs.sim.settings import Scenario
from tests.live import first_report, free_address, running
from tests.support import ROOT

DEPLOYMENT = ROOT / "deploy/ublox.toml"
SPAWN = multiprocessing.get_context("spawn")
DURATION_S, MEASURED_S = 20, 12
FRAME_BYTES, SAMPLE_BYTES, REPORT_BYTES = 44, 170, 950


@contextmanager
def deployed(rate_hz: float) -> Iterator[tuple[Any, Any]]:
    drive = simulate(Scenario(route="town", duration_s=DURATION_S, rest_s=2, imu={"rate_hz": rate_hz}))
    keys = [f"components.imu.rate_hz={rate_hz}"]
    with (
        emulate(drive, DEPLOYMENT, overrides=keys) as rig,
        running(DEPLOYMENT, *(f"--set={key}" for key in keys + rig.overrides)) as system,
    ):
        yield rig, system


def consume(address: str, results: Connection) -> None:
    """Note when each report comes, until they stop."""
    socket = zmq.Context().socket(zmq.SUB)
    socket.rcvhwm = 0
    socket.connect(address)
    socket.subscribe("position")
    results.send("listening")
    arrivals_s = []
    try:
        while True:
            socket.recv_multipart()
            arrivals_s.append(time.monotonic())
            if len(arrivals_s) == 500:
                socket.rcvtimeo = 1000
    except zmq.Again:
        results.send(arrivals_s)


@contextmanager
def consumer(address: str) -> Iterator[Connection]:
    ours, theirs = SPAWN.Pipe()
    process = SPAWN.Process(target=consume, args=(address, theirs), daemon=True)
    process.start()
    ours.recv()
    yield ours
    process.join()


def latency(writes_s: list[float], arrivals_s: list[float]) -> Figures:
    """Each frame gives one report, so counted from the end they pair up."""
    count = MEASURED_S * 200
    delays_s = np.array(arrivals_s[-count:]) - writes_s[-count:]
    assert delays_s.min() > 0, "the reports do not pair up with the frames"
    middle, tail = np.percentile(delays_s, [50, 99]) * 1e6
    return {"Last byte to consumer, median, µs": middle, "Last byte to consumer, 99th percentile, µs": tail}


def our_latency() -> Figures:
    with deployed(200) as (rig, system), consumer(system.address) as results:
        imu, writes_s = rig.devices["imu"], []
        send = imu._send
        imu._send = lambda data: (data and writes_s.append(time.monotonic()), send(data))
        rig.start()
        return latency(writes_s, results.recv())


def hop(source: str, target: str, size: int) -> None:
    """One process of the bare chain: block, read, and send on."""
    context = zmq.Context()
    out, body = context.socket(zmq.PUB), msgpack.packb(bytes(size))
    out.bind(target)
    if source.startswith("ipc"):
        socket = context.socket(zmq.SUB)
        socket.connect(source)
        socket.subscribe("")
        wait = socket.recv
    else:
        wait = open(source, "rb", buffering=0).read  # noqa: PTH123, SIM115
    while True:
        wait() if source.startswith("ipc") else wait(FRAME_BYTES)
        if target.startswith("tcp"):
            out.send(b"position", zmq.SNDMORE)
        out.send(body)


def bare_latency() -> Figures:
    master, device = pty.openpty()
    tty.setraw(device)
    with tempfile.TemporaryDirectory() as folder:
        stops = [os.ttyname(device), f"ipc://{folder}/imu", f"ipc://{folder}/filter", free_address()]
        links = zip(stops, stops[1:], (SAMPLE_BYTES, REPORT_BYTES, REPORT_BYTES), strict=False)
        hops = [SPAWN.Process(target=hop, args=link, daemon=True) for link in links]
        for process in hops:
            process.start()
        with consumer(stops[-1]) as results:
            writes_s, started_s = [], time.monotonic()
            for number in range(DURATION_S * 200):
                time.sleep(max(0.0, started_s + number / 200 - time.monotonic()))
                writes_s.append(time.monotonic())
                os.write(master, bytes(FRAME_BYTES))
            figures = latency(writes_s, results.recv())
        for process in hops:
            process.kill()
    return figures


def cost(rate_hz: int) -> Figures:
    with deployed(rate_hz) as (rig, system), consumer(system.address) as results:
        launcher = psutil.Process(system.process.pid)
        processes = [launcher, *launcher.children()]

        def core_percent(seconds: float) -> float:
            before_s = sum(sum(process.cpu_times()[:2]) for process in processes)
            time.sleep(seconds)
            return 100 * (sum(sum(process.cpu_times()[:2]) for process in processes) - before_s) / seconds

        figures = {"With silent devices, % of a core": core_percent(2.5)} if rate_hz == 100 else {}
        rig.start()
        time.sleep(DURATION_S - MEASURED_S - 1)
        figures[f"At {rate_hz} Hz, % of a core"] = core_percent(MEASURED_S)
        memory = [process.memory_full_info() for process in processes]
        figures[f"At {rate_hz} Hz, resident MB, summed"] = sum(info.rss for info in memory) / 1e6
        figures[f"At {rate_hz} Hz, MB with shared pages counted once"] = (
            sum(info.pss for info in memory) / 1e6
        )
        rig.wait()
        ended_s, arrivals_s = time.monotonic(), results.recv()
        status = system.client.status().components
        figures[f"At {rate_hz} Hz, samples lost"] = DURATION_S * rate_hz - status["filter"].received["imu"]
        figures[f"At {rate_hz} Hz, ms behind at the end"] = max(0.0, arrivals_s[-1] - ended_s) * 1e3
        return figures


def start(drive: str) -> Figures:
    figures = {}
    with tempfile.TemporaryDirectory() as cache:
        for name in ("First report after installing, s", "First report of a later start, s"):
            started_s = time.monotonic()
            with running("replay", "--drive", drive, wait=False, env={"NUMBA_CACHE_DIR": cache}) as system:
                first_report(system.client)
                figures[name] = time.monotonic() - started_s
    return figures


def latencies(rounds: int) -> None:
    alternate({"mrs": our_latency, "bare ZeroMQ": bare_latency}, rounds)


def costs(rounds: int) -> None:
    alternate({"mrs": lambda: cost(100) | cost(2000)}, rounds)


def starts(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as drive:
        save(Scenario(route="town", duration_s=60), Path(drive))
        alternate({"mrs": lambda: start(drive)}, rounds)
