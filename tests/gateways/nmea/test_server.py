"""NMEA on real sockets and a pseudo-terminal, read by pynmeagps and by gpsd."""

import asyncio
import datetime
import itertools
import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

import anyio
import pytest
from pynmeagps import NMEAReader

from harness.live import PATIENCE_S
from mrs.gateways.latest import Latest
from mrs.gateways.nmea.epoch import epoch
from mrs.gateways.nmea.server import MAX_CLIENTS, STALLED_S, Listeners
from mrs.gateways.nmea.settings import NmeaOutputSettings
from tests.gateways.cruise import HEIGHT_M, LON_DEG, NORTH_M_S, START_S, cruising, free_port, lat_at
from tests.gateways.nmea.reports import changed


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    port = free_port()
    with cruising(
        tmp_path_factory.mktemp("nmea"), f"components.hostcom.nmea=tcp://127.0.0.1:{port}"
    ) as system:
        system.wait_for(lambda status: "nmea_clients" in status.components["hostcom"].detail)
        yield system, port


def lines_from(port):
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as connection:
                return connection.makefile("rwb")
        except ConnectionRefusedError:
            assert time.monotonic() < deadline
            time.sleep(0.05)


def next_rmc(lines, status):
    messages = map(NMEAReader.parse, itertools.islice(lines, 2000))
    return next(m for m in messages if m.msgID == "RMC" and m.status == status)


def unix_s(rmc):
    return datetime.datetime.combine(rmc.date, rmc.time, datetime.UTC).timestamp()


def test_clients_get_the_position_and_are_told_when_there_is_none(served):
    system, port = served
    with lines_from(port) as first, lines_from(port) as second:
        for lines in (first, second):
            rmc = next_rmc(lines, "A")
            assert (rmc.lat, rmc.lon) == pytest.approx((lat_at(unix_s(rmc)), LON_DEG), abs=1e-7)
        system.client.send("standby")
        assert next_rmc(first, "V").lat == ""
        system.client.send("resume")
        assert unix_s(next_rmc(first, "A")) > unix_s(rmc)


@contextmanager
def gpsd_reading(port):
    """The reports of a gpsd of our own. It is kept from the shared memory by which gpsd sets the clock."""
    gpsd = shutil.which("gpsd", path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(
        "gpsd is not installed"
    )
    ways = (["unshare", "--ipc"], ["unshare", "--ipc", "--map-current-user"])
    apart = next((w for w in ways if shutil.which("unshare") and not subprocess.call([*w, "true"])), None)
    if apart is None:
        pytest.skip("gpsd cannot be given an IPC namespace of its own")
    own_port = free_port()
    with subprocess.Popen(
        [*apart, gpsd, "-N", "-n", "-b", "-S", str(own_port), f"tcp://127.0.0.1:{port}"]
    ) as process:
        try:
            with lines_from(own_port) as lines:
                lines.write(b'?WATCH={"enable":true,"json":true}\n')
                lines.flush()
                reports = map(json.loads, itertools.islice(lines, 500))
                next(report for report in reports if report["class"] == "WATCH")
                yield reports
        finally:
            process.terminate()


@pytest.mark.parametrize("start_s", [START_S, 12.0], ids=["dated", "undated"])
def test_gpsd_keeps_a_fix_through_every_mode_with_no_count_of_satellites(start_s):
    stages = [
        {"mode": "aligning", "yaw_deg": None},
        {"mode": "aided"},
        {"mode": "coasting"},
        {"mode": "aided"},
    ]
    with socket.create_server(("127.0.0.1", 0)) as server, gpsd_reading(server.getsockname()[1]) as reports:
        connection, _ = server.accept()
        with connection:
            for step in range(20):
                report = changed(time_s=start_s + step, lat_deg=step / 100, **stages[step // 5])
                connection.sendall(epoch(report, None, NmeaOutputSettings().nmea_sentences))
                said = list(itertools.takewhile(lambda r: r["class"] != "GST", reports))
                fixes = [(r["mode"], r.get("lat")) for r in said if r["class"] == "TPV"]
                assert step < 2 or fixes == [(3, pytest.approx(step / 100))], (
                    step
                )  # it learns the cycle first
                assert [r["heading"] for r in said if r["class"] == "ATT"] == ([270] if step >= 5 else [])


def test_gpsd_loses_its_fix_while_the_position_is_unusable():
    latest = Latest()
    with socket.create_server(("127.0.0.1", 0)) as server, gpsd_reading(server.getsockname()[1]) as reports:
        connection, _ = server.accept()
        with connection:
            for stage, (health, mode) in enumerate([("good", 3), ("unusable", 1), ("degraded", 3)]):
                for step in range(4 * stage, 4 * stage + 4):
                    latest.put(changed(time_s=START_S + step, health=health, faults=("lost",)), step)
                    connection.sendall(epoch(latest.fresh(step), None, NmeaOutputSettings().nmea_sentences))
                fix = next(r for r in reports if r["class"] == "TPV" and r["mode"] == mode)
                assert ("lat" in fix) == (health != "unusable")


def test_gpsd_reads_a_running_system(served):
    found = {}
    with gpsd_reading(served[1]) as reports:
        for report in reports:
            if report["class"] != "TPV" or {"time", "altHAE", "speed"} <= report.keys():
                found[report["class"]] = report
            if {"TPV", "GST", "ATT"} <= found.keys():
                break
    fix = found["TPV"]
    time_s = datetime.datetime.fromisoformat(fix["time"]).timestamp()
    assert fix["mode"] == 3 and START_S <= time_s < START_S + 600
    assert (fix["lat"], fix["lon"]) == pytest.approx((lat_at(time_s), LON_DEG), abs=1e-7)
    assert (fix["altHAE"], fix["altMSL"], fix["speed"]) == pytest.approx(
        (HEIGHT_M, 18.0, NORTH_M_S), abs=0.01
    )
    assert (found["GST"]["lat"], found["GST"]["lon"], found["ATT"]["heading"]) == (0.3, 0.4, 10)


def test_a_serial_port_gets_no_more_than_its_baud_rate_carries(tmp_path):
    far, near = os.openpty()
    device = tmp_path / "plotter"
    with cruising(tmp_path, f"components.hostcom.nmea={device}") as system, os.fdopen(far, "rb") as lines:
        system.wait_for(
            lambda status: "does not exist" in status.components["hostcom"].detail.get("problem", "")
        )
        device.symlink_to(os.ttyname(near))  # plugged in
        times = [unix_s(next_rmc(lines, "A")) for _ in range(4)]
        system.wait_for(lambda status: "problem" not in status.components["hostcom"].detail)
    os.close(near)
    assert times[-1] - times[0] > 1.0  # 300 bytes an epoch at 480 a second; unpaced it would be 0.6 s


@pytest.mark.anyio
async def test_a_client_that_never_reads_costs_the_others_nothing_and_is_dropped():
    listeners, port, data = Listeners(), free_port(), b"x" * 399 + b"\n"

    async def until(condition):
        with anyio.fail_after(PATIENCE_S):
            while not condition():
                await anyio.sleep(0.01)

    async with listeners.listening("127.0.0.1", port):
        with ExitStack() as stack:
            stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            await until(lambda: len(listeners.clients) == 2)
            while listeners.skipped < 100:
                listeners.send(data, 0.0)
                assert await reader.readline() == data
            assert max(client.get_write_buffer_size() for client in listeners.clients) <= len(data)
            listeners.send(data, STALLED_S + 1)
            await until(lambda: len(listeners.clients) == 1)
            for _ in range(MAX_CLIENTS - 1):
                stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            await until(lambda: len(listeners.clients) == MAX_CLIENTS)
            one_too_many, other_writer = await asyncio.open_connection("127.0.0.1", port)
            assert await one_too_many.read() == b""
            writer.close()
            other_writer.close()
