"""The five-process deployment on emulated devices: its latency, its cost, and its start."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zmq

from benchmarks.chains import SPAWN, Hop, bare, chained, typed
from benchmarks.rounds import alternate
from harness import Figures
from harness.live import first_report, running
from harness.support import ROOT
from mrs.sim.drive import save, simulate
from mrs.sim.emulators.rig import emulate
from mrs.sim.settings import Scenario

DEPLOYMENT = ROOT / "deploy/ublox.toml"
DURATION_S, MEASURED_S = 20, 12
CHAINS = {"bare chain": bare, "typed chain": typed}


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


def chain_latency(hop: Hop) -> Figures:
    with chained(hop) as chain, consumer(chain.address) as results:
        return latency(chain.play(200, DURATION_S), results.recv())


def cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def chain_cost(hop: Hop) -> Figures:
    with chained(hop) as chain, consumer(chain.address) as results:
        processes = [psutil.Process(pid) for pid in chain.pids]
        chain.play(100, DURATION_S - MEASURED_S)
        before_s = cpu_s(processes)
        chain.play(100, MEASURED_S)
        figures = {"At 100 Hz, % of a core": 100 * (cpu_s(processes) - before_s) / MEASURED_S}
        results.recv()
        return figures


def cost(rate_hz: int) -> Figures:
    with deployed(rate_hz) as (rig, system), consumer(system.address) as results:
        launcher = psutil.Process(system.process.pid)
        processes = [launcher, *launcher.children()]

        def core_percent(seconds: float) -> float:
            before_s = cpu_s(processes)
            time.sleep(seconds)
            return 100 * (cpu_s(processes) - before_s) / seconds

        figures = {"With silent devices, % of a core": core_percent(2.5)} if rate_hz == 100 else {}
        system.wait_for(lambda status: status.components["imu"].detail.get("openings"))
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
        for name in ("after installing", "of a later start"):
            started_s = time.monotonic()
            with running("replay", "--drive", drive, wait=False, env={"NUMBA_CACHE_DIR": cache}) as system:
                first_report(system.client)
                figures[f"First report {name}, s"] = time.monotonic() - started_s
                resident = psutil.Process(system.client.status().components["filter"].pid).memory_info().rss
                figures[f"The filter at the first report {name}, resident MB"] = resident / 1e6
    return figures


def latencies(rounds: int) -> None:
    alternate(
        {"mrs": our_latency} | {name: partial(chain_latency, hop) for name, hop in CHAINS.items()}, rounds
    )


def costs(rounds: int) -> None:
    chains = {name: partial(chain_cost, hop) for name, hop in CHAINS.items()}
    alternate({"mrs": lambda: cost(2000) | cost(100)} | chains, rounds)


def starts(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as drive:
        save(Scenario(route="town", duration_s=60), Path(drive))
        alternate({"mrs": lambda: start(drive)}, rounds)
