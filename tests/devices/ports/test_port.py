import socket
from contextlib import asynccontextmanager

import anyio
import pytest

from mrs.devices.ports.address import PortSettings
from mrs.devices.ports.port import MAX_WAITING_BYTES, Port
from tests.devices.wires import Plug, until

pytestmark = pytest.mark.anyio
EVERY_BYTE = bytes(range(256))


@asynccontextmanager
async def running(address, output=False):
    heard = bytearray()
    port = Port(PortSettings(port=str(address)), None if output else heard.extend)
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(port.run)
        yield port, heard
        tasks.cancel_scope.cancel()


async def test_a_serial_line_carries_every_byte_both_ways(tmp_path):
    with Plug(tmp_path / "tty") as plug:
        async with running(plug.path) as (port, heard):
            await until(lambda: port.is_open)
            plug.send(EVERY_BYTE)
            assert port.write(EVERY_BYTE)
            await until(lambda: heard == EVERY_BYTE)
            assert plug.receive(256) == EVERY_BYTE


async def test_a_device_may_be_absent_at_first_and_be_unplugged_later(tmp_path):
    plug = Plug(tmp_path / "tty")
    async with running(plug.path) as (port, heard):
        for opening in (1, 2):
            await until(lambda: "does not exist" in (port.problem or ""))
            assert not port.write(b"lost")
            with plug:
                await until(lambda: port.is_open)
                assert (port.problem, port.openings) == (None, opening)
                plug.send(b"x")
                await until(lambda: len(heard) == port.openings)
    assert port.dropped_bytes == 8


async def test_a_device_that_takes_nothing_neither_blocks_the_loop_nor_fills_memory(tmp_path):
    with Plug(tmp_path / "tty") as plug:
        async with running(plug.path) as (port, heard):
            await until(lambda: port.is_open)
            taken = sum(port.write(b"x") for _ in range(3 * MAX_WAITING_BYTES // 10))
            taken += 1000 * sum(port.write(b"x" * 1000) for _ in range(1000))
            assert taken < 3 * MAX_WAITING_BYTES
            assert port.dropped_bytes > 0
            plug.send(b"alive")
            await until(lambda: heard == b"alive")


async def test_a_second_reader_is_told_that_the_port_is_in_use(tmp_path):
    with Plug(tmp_path / "tty") as plug:
        async with running(plug.path) as (first, _):
            await until(lambda: first.is_open)
            async with running(plug.path) as (second, _):
                await until(lambda: second.problem)
                assert "another program" in second.problem


async def test_tcp_reconnects():
    async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listeners:
        listener = listeners.listeners[0]
        number = listener.extra(anyio.abc.SocketAttribute.local_port)
        async with running(f"tcp://127.0.0.1:{number}") as (port, heard):
            for word in (b"one", b"two"):
                async with await listener.accept() as device:
                    await device.send(word)
                    await until(lambda: heard.endswith(word))  # noqa: B023
                    port.write(b"?")
                    assert await device.receive() == b"?"
            await listener.aclose()
            await until(lambda: "cannot connect" in (port.problem or ""))


async def test_udp_listens_and_answers_the_sender():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        number = probe.getsockname()[1]
    async with running(f"udp://:{number}") as (listener, heard):
        await until(lambda: listener.is_open)
        assert not listener.write(b"to nobody")
        async with running(f"udp://127.0.0.1:{number}", output=True) as (output, _):
            await until(lambda: output.is_open)
            output.write(b"out")
            await until(lambda: heard == b"out")
        async with await anyio.create_connected_udp_socket("127.0.0.1", number) as device:
            await device.send(b"in")
            await until(lambda: heard == b"outin")
            listener.write(b"back")
            assert await device.receive() == b"back"


async def test_a_file_is_read_once_and_an_output_file_is_appended_to(tmp_path):
    path = tmp_path / "a capture"
    path.write_bytes(EVERY_BYTE * 50)
    async with running(f"file://{path}", output=True) as (port, _):
        await until(lambda: port.openings)
        assert port.write(b"end")
    heard = bytearray()
    await Port(PortSettings(port=path.as_uri()), heard.extend).run()
    assert heard == EVERY_BYTE * 50 + b"end"


async def test_a_fault_of_the_reader_is_raised_not_swallowed(tmp_path):
    with Plug(tmp_path / "tty") as plug, pytest.raises(ZeroDivisionError):
        await Port(PortSettings(port=str(plug.path)), lambda data: 1 / 0, lambda: plug.send(b"x")).run()
