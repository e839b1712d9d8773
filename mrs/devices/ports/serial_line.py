"""A serial line as an asyncio transport."""

import asyncio
import contextlib
import os

import serial
import serial_asyncio_fast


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


def _open(path: str, baud: int) -> serial.Serial:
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
    opening = loop.run_in_executor(None, _open, path, baud)
    try:
        line = await asyncio.shield(opening)
    except asyncio.CancelledError:
        opening.add_done_callback(lambda done: done.exception() or done.result().close())
        raise
    transport, _ = await serial_asyncio_fast.connection_for_serial(loop, lambda: protocol, line)
    return transport
