"""A client of NTRIP casters, versions 1 and 2."""

import base64
import os
import re
import ssl
from collections.abc import Callable
from typing import Annotated, Literal
from urllib.parse import quote, urlsplit

import anyio
from anyio.abc import ByteStream
from anyio.streams.buffered import BufferedByteReceiveStream
from pydantic import AfterValidator, PositiveFloat, model_validator

from mrs.config.settings import ExistingPath, Settings
from mrs.errors import nearest
from mrs.files import read_text

PASSWORD_VARIABLE = "MRS_NTRIP_PASSWORD"
DEFAULT_PORTS = {"ntrip": 2101, "http": 2101, "ntrips": 443, "https": 443}
MAX_LINE_BYTES = 4096
MAX_HEADERS = 100
MAX_TABLE_LINES = 20_000
FIRST_PAUSE_S = 1.0
LONGEST_PAUSE_S = 60.0  # casters ban clients that retry fast

_Form = Literal["version 1", "plain", "chunks"]


def _valid_caster(caster: str) -> str:
    if "@" in caster:
        raise ValueError(
            "leave the user and password out of the address, since recordings keep it: "
            f"use the keys user and password_file, or the variable {PASSWORD_VARIABLE}"
        )
    caster = caster if "://" in caster else f"ntrip://{caster}"
    try:
        parts = urlsplit(caster)
        host = (parts.hostname or "").encode("idna")
        usable = parts.scheme in DEFAULT_PORTS and host and parts.port != 0 and parts.path.strip("/")
    except ValueError:
        usable = False
    if not usable:
        raise ValueError("write it as ntrip://HOST:PORT/MOUNTPOINT, or with ntrips:// for TLS")
    return caster


class NtripSettings(Settings):
    """A caster's stream. There is no key for the password itself, so that no copy of a deployment has it."""

    caster: Annotated[str, AfterValidator(_valid_caster)]
    user: str | None = None
    password_file: ExistingPath | None = None
    gga_period_s: PositiveFloat = 10.0
    silence_s: PositiveFloat = 30.0

    @model_validator(mode="after")
    def _has_a_user(self) -> "NtripSettings":
        if self.password_file and self.user is None:
            raise ValueError("password_file needs a user")
        return self

    def password(self) -> str:
        if self.password_file:
            return read_text(self.password_file).rstrip("\r\n")
        return os.environ.get(PASSWORD_VARIABLE, "")


class _Refusal(Exception):
    """The caster answered, but not with a stream. The text is ours: a caster's might echo the password."""


class NtripClient:
    """Keeps one stream of corrections coming, and tells the caster where we are."""

    def __init__(
        self,
        settings: NtripSettings,
        on_bytes: Callable[[bytes], None],
        on_problem: Callable[[str | None], None],
    ) -> None:
        self._settings = settings
        self._on_bytes = on_bytes
        self._report = on_problem
        self._url = urlsplit(settings.caster)
        self._mountpoint = self._url.path.strip("/")
        self._request = self._make_request()
        self._gga = b""
        self._has_gga = anyio.Event()
        self._pause_s = FIRST_PAUSE_S

    def set_gga(self, sentence: bytes) -> None:
        """Note the position to send next, which a network of bases needs before it sends anything."""
        self._gga = sentence
        self._has_gga.set()

    async def run(self) -> None:
        """Connect, and connect again after each failure, until cancelled."""
        while True:
            try:
                await self._session()
            except _Refusal as refusal:
                cause = str(refusal)
            except TimeoutError:
                hint = "" if self._gga else "; it may be waiting for our position, and there is no fix yet"
                cause = f"nothing came for {self._settings.silence_s:g} s{hint}"
            except (anyio.EndOfStream, anyio.IncompleteRead, anyio.BrokenResourceError):
                cause = "the caster closed the connection"
            except anyio.DelimiterNotFound:
                cause = "the answer is not NTRIP; check the port"
            except ssl.SSLError as error:
                cause = f"TLS failed ({getattr(error, 'verify_message', None) or error.reason})"
            except OSError:
                cause = "cannot connect; check the address and this computer's network"
            self._report(f"{self._settings.caster}: {cause}")
            await anyio.sleep(self._pause_s)
            self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)

    def _make_request(self) -> bytes:
        lines = [
            f"GET /{quote(self._mountpoint, safe='/%')} HTTP/1.1",
            f"Host: {self._url.netloc.encode('idna').decode()}",
            "Ntrip-Version: Ntrip/2.0",
            "User-Agent: NTRIP mrs/1",
            "Connection: close",
        ]
        if self._settings.user is not None:
            token = base64.b64encode(f"{self._settings.user}:{self._settings.password()}".encode()).decode()
            lines.append(f"Authorization: Basic {token}")
        return "\r\n".join([*lines, "", ""]).encode()

    async def _session(self) -> None:
        url = self._url
        host, number = url.hostname or "", url.port or DEFAULT_PORTS[url.scheme]
        stream: ByteStream
        with anyio.fail_after(self._settings.silence_s):
            if url.scheme.endswith("s"):
                stream = await anyio.connect_tcp(host, number, tls=True, tls_standard_compatible=False)
            else:
                stream = await anyio.connect_tcp(host, number)
        async with stream:
            reader = BufferedByteReceiveStream(stream)
            with anyio.fail_after(self._settings.silence_s):
                await stream.send(self._request)
                form = await self._read_answer(reader)
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._send_positions, stream)
                try:
                    await self._read_stream(reader, form)
                except Exception as error:  # raised outside the group, which would wrap it
                    ending = error
                tasks.cancel_scope.cancel()
            raise ending

    async def _read_answer(self, reader: BufferedByteReceiveStream) -> _Form:
        """Read only the answer: a network of bases sends no more until it has our position."""
        status = re.match(rb"(ICY|SOURCETABLE|HTTP/1\.\d) +(\d{3})", await _line(reader))
        if not status:
            raise _Refusal("the answer is not NTRIP; check the port, the user and the password")
        kind, code = status[1], int(status[2])
        if code in (401, 403):
            raise _Refusal("the caster refused the user or the password")
        if code != 200:
            hint = f"; is '{self._mountpoint}' one of its mount points?" if code == 404 else ""
            raise _Refusal(f"the caster answered with status {code}{hint}")
        if kind == b"ICY":
            return "version 1"
        headers = b""
        for _ in range(MAX_HEADERS):
            if not (line := await _line(reader)):
                break
            headers += line.lower().replace(b" ", b"") + b"\n"
        if kind == b"SOURCETABLE" or b"gnss/sourcetable" in headers:
            names = await _mountpoints(reader)
            hint = f"; {nearest(self._mountpoint, names):.200}" if names else ""
            raise _Refusal(f"the caster has no mount point '{self._mountpoint}' now{hint}")
        if b"content-type:text/html" in headers:
            raise _Refusal("the answer is a web page, not NTRIP; check the port")
        return "chunks" if b"transfer-encoding:chunked" in headers else "plain"

    async def _read_stream(self, reader: BufferedByteReceiveStream, form: _Form) -> None:
        if form == "version 1":  # whose empty line after the answer is optional
            with anyio.fail_after(self._settings.silence_s):
                if (start := await reader.receive_exactly(2)) != b"\r\n":
                    self._on_bytes(start)
        chunked, left_bytes = form == "chunks", 0
        while True:
            with anyio.fail_after(self._settings.silence_s):
                if chunked and not left_bytes:
                    left_bytes = await _chunk_size(reader)
                data = await reader.receive(min(left_bytes, MAX_LINE_BYTES) if chunked else MAX_LINE_BYTES)
            left_bytes -= len(data)
            self._pause_s = FIRST_PAUSE_S
            self._report(None)
            self._on_bytes(data)

    async def _send_positions(self, stream: ByteStream) -> None:
        await self._has_gga.wait()
        try:
            while True:
                await stream.send(self._gga)
                await anyio.sleep(self._settings.gga_period_s)
        except (OSError, anyio.BrokenResourceError, anyio.ClosedResourceError):
            pass  # the reader finds the same fault, and reports it


async def _line(reader: BufferedByteReceiveStream) -> bytes:
    return (await reader.receive_until(b"\n", MAX_LINE_BYTES)).strip()


async def _chunk_size(reader: BufferedByteReceiveStream) -> int:
    line = await _line(reader) or await _line(reader)  # the last chunk's own line end comes first
    if not (digits := re.match(rb"[0-9A-Fa-f]{1,8}\b", line)):
        raise _Refusal("the caster's HTTP chunks are broken")
    if not (size := int(digits[0], 16)):
        raise anyio.EndOfStream
    return size


async def _mountpoints(reader: BufferedByteReceiveStream) -> list[str]:
    names = []
    try:
        for _ in range(MAX_TABLE_LINES):
            if (line := await _line(reader)) == b"ENDSOURCETABLE":
                break
            if entry := re.match(rb"STR;([\w.-]+);", line):
                names.append(entry[1].decode())
    except anyio.IncompleteRead:
        pass
    return names
