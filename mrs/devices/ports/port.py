"""A port that keeps itself open: serial, TCP, UDP or a file."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Callable
from typing import Any, BinaryIO

import anyio
import serial
import serial_asyncio_fast

from mrs.devices.ports.address import PortSettings, explain, file_path, network_address, scheme, trouble

MAX_WAITING_BYTES = 64 * 1024
CONNECT_TIMEOUT_S = 5.0
FIRST_PAUSE_S = 0.1
LONGEST_PAUSE_S = 1.0
FILE_PIECE_BYTES = 32  # less than an epoch, so that a capture can be paced by its own times


class _PosixSerial(serial.Serial):  # type: ignore[misc]
    """Plain system calls, since the event loop does the waiting."""

    def read(self, size: int = 1) -> bytes:
        try:
            if data := os.read(self.fd, size):
                return data
        except BlockingIOError:
            return b""
        except OSError as error:
            raise serial.SerialException(error.strerror) from None
        raise serial.SerialException("the line is readable but empty: the device has gone")

    def write(self, data: bytes) -> int:
        """pyserial's own spins for as long as the device takes nothing."""
        try:
            return os.write(self.fd, data)
        except BlockingIOError:
            raise  # the transport keeps the bytes until the line is writable
        except OSError:
            return len(data)  # the device has gone, which the next read reports

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self.reset_output_buffer()  # or the kernel waits half a minute for unsent bytes
        super().close()


def _open_line(path: str, baud: int) -> serial.Serial:
    try:
        line = (_PosixSerial if os.name == "posix" else serial.Serial)(path, baud, exclusive=True)
    except ValueError:
        raise OSError(f"it cannot run at {baud} baud") from None
    with contextlib.suppress(ValueError, AttributeError, NotImplementedError):
        line.set_low_latency_mode(True)  # an FTDI adapter otherwise holds bytes for up to 16 ms
    return line


async def open_serial(path: str, baud: int, protocol: asyncio.Protocol) -> asyncio.Transport:
    """Open the line in a thread, since a driver may take seconds, and join it to `protocol`."""
    loop = asyncio.get_running_loop()
    opening = loop.run_in_executor(None, _open_line, path, baud)
    try:
        line = await asyncio.shield(opening)
    except asyncio.CancelledError:
        opening.add_done_callback(lambda done: done.exception() or done.result().close())
        raise
    transport, _ = await serial_asyncio_fast.connection_for_serial(loop, lambda: protocol, line)
    return transport


class _Link(asyncio.Protocol, asyncio.DatagramProtocol):
    """One opening of a port."""

    def __init__(self, on_bytes: Callable[[bytes], None]) -> None:
        self._on_bytes = on_bytes
        self.ended = asyncio.Event()
        self.closed = asyncio.Event()
        self.sender: Any = None
        self.fault: Exception | None = None

    def data_received(self, data: bytes) -> None:
        try:
            if not self.ended.is_set():
                self._on_bytes(data)
        except Exception as fault:  # asyncio would only log it; `Port.run` raises it
            self.fault = fault
            self.ended.set()

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self.sender = addr
        self.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended.set()
        self.closed.set()


class Port:
    """Bytes to and from a device, which may come and go.

    The callbacks run on the event loop: `on_bytes` as soon as bytes are read, `on_open` at every opening,
    and `on_change` when `problem` changes. With no `on_bytes` the port is an output: UDP sends to its
    address instead of listening there, and a file is appended to. `pace` says how many seconds to wait
    before the next piece of a file is read.
    """

    def __init__(
        self,
        settings: PortSettings,
        on_bytes: Callable[[bytes], None] | None = None,
        on_open: Callable[[], None] = lambda: None,
        on_change: Callable[[], None] = lambda: None,
        pace: Callable[[], float] = float,
    ) -> None:
        self.address = settings.port
        self.kind = scheme(settings.port)
        self.problem: str | None = None
        self.openings = 0
        self.dropped_bytes = 0
        self._baud = settings.baud
        self._is_output = on_bytes is None
        self._on_bytes = on_bytes or (lambda data: None)
        self._on_open = on_open
        self._on_change = on_change
        self._pace = pace
        self._link: _Link | None = None
        self._transport: Any = None
        self._output_file: BinaryIO | None = None

    @property
    def is_open(self) -> bool:
        """Whether the device can be written to."""
        return self._link is not None and not self._link.ended.is_set()

    async def run(self) -> None:
        """Keep the port open until cancelled. Only a file that is read comes to an end."""
        if self.kind == "file":
            return await (self._append_to_file() if self._is_output else self._read_file())
        pause_s = FIRST_PAUSE_S
        while True:
            opened_s = anyio.current_time()
            await self._open_once()
            lasted = anyio.current_time() - opened_s > LONGEST_PAUSE_S
            pause_s = FIRST_PAUSE_S if lasted else min(2 * pause_s, LONGEST_PAUSE_S)
            await anyio.sleep(pause_s)

    def write(self, data: bytes) -> bool:
        """Send all of `data`, or none of it if the port is closed or too far behind. Never blocks."""
        sent = self._write(data)
        if not sent:
            self.dropped_bytes += len(data)
        return sent

    async def set_line(self, name: str, asserted: bool) -> None:
        """Set `rts` or `dtr` of an open serial port. Raises OSError if it has no such line."""
        if self.is_open and not self._transport.is_closing():
            await anyio.to_thread.run_sync(setattr, self._transport.serial, name, asserted)

    def reopen(self) -> None:
        """Give up a handle that may be dead, and open the port afresh."""
        if self._link:
            self._link.ended.set()

    def _write(self, data: bytes) -> bool:
        if self._output_file:
            try:
                self._output_file.write(data)
            except OSError as error:
                self._report(f"cannot write to {self.address}: {error.strerror}")
                return False
            self._report(None)
            return True
        if not self._link or not self.is_open or self._transport.is_closing():
            return False
        if self._transport.get_write_buffer_size() > MAX_WAITING_BYTES:
            return False
        if self.kind != "udp":
            self._transport.write(data)
        elif self._is_output or self._link.sender:
            self._transport.sendto(data, None if self._is_output else self._link.sender)
        else:
            return False
        return True

    async def _open_once(self) -> None:
        link = _Link(self._on_bytes)
        try:
            self._transport = transport = await self._connect(link)
        except OSError as error:
            return self._report(trouble(self.address) or explain(self.address, error))
        self._link = link
        try:
            self._opened()
            await link.ended.wait()
            if link.fault:
                raise link.fault
            if link.closed.is_set():
                cause = "unplugged, or its power failed" if self.kind == "serial" else "the far end closed it"
                self._report(f"lost {self.address}: {cause}")
        finally:
            self._link = None
            if not transport.is_closing():
                transport.abort()
            with anyio.move_on_after(CONNECT_TIMEOUT_S, shield=True):
                await link.closed.wait()

    async def _connect(self, link: _Link) -> Any:
        if self.kind == "serial":
            return await open_serial(self.address, self._baud, link)
        loop, where = asyncio.get_running_loop(), network_address(self.address)[1:]
        with anyio.fail_after(CONNECT_TIMEOUT_S):
            if self.kind == "tcp":
                stream, _ = await loop.create_connection(lambda: link, *where)
                stream.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                return stream
            local, remote = (None, where) if self._is_output else (where, None)
            datagrams, _ = await loop.create_datagram_endpoint(
                lambda: link, local, remote, allow_broadcast=self._is_output
            )
            return datagrams

    async def _read_file(self) -> None:
        try:
            async with await anyio.open_file(file_path(self.address), "rb") as file:
                self._opened()
                while block := await file.read(256 * FILE_PIECE_BYTES):
                    for start in range(0, len(block), FILE_PIECE_BYTES):
                        self._on_bytes(block[start : start + FILE_PIECE_BYTES])
                        await anyio.sleep(max(self._pace(), 0.0))
        except OSError as error:
            self._report(explain(self.address, error))

    async def _append_to_file(self) -> None:
        try:
            async with await anyio.open_file(file_path(self.address), "ab", buffering=0) as file:
                self._output_file = file.wrapped  # type: ignore[assignment]
                self._opened()
                await anyio.sleep_forever()
        except OSError as error:
            self._report(explain(self.address, error))
        finally:
            self._output_file = None

    def _opened(self) -> None:
        self.openings += 1
        self._report(None)
        self._on_open()

    def _report(self, problem: str | None) -> None:
        if problem != self.problem:
            self.problem = problem
            self._on_change()
