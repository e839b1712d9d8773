import base64
import random
from contextlib import asynccontextmanager

import anyio
import pytest
from anyio.streams.buffered import BufferedByteReceiveStream

from mrs.config.settings import check
from mrs.devices.ports.ntrip import PASSWORD_VARIABLE, NtripClient, NtripSettings
from mrs.errors import InputError
from mrs_components.ntrip import Ntrip
from tests.devices.wires import until

pytestmark = pytest.mark.anyio
RTCM = b"\xd3" + random.Random(1).randbytes(9000) + b"\r\n0\r\n\r\n"
CHUNKS = b"".join(b"%X;x=1\r\n%s\r\n" % (len(part), part) for part in (RTCM[:7], RTCM[7:6000], RTCM[6000:]))
TABLE = b"STR;ROOF1;;RTCM 3\r\nSTR;HILL;;RTCM 3\r\nENDSOURCETABLE\r\n"


@asynccontextmanager
async def caster_and_client(**keys):
    async with await anyio.create_tcp_listener(local_host="127.0.0.1") as listeners:
        listener = listeners.listeners[0]
        number = listener.extra(anyio.abc.SocketAttribute.local_port)
        heard = bytearray()
        settings = NtripSettings(caster=f"127.0.0.1:{number}/ROOF", **keys)
        client = NtripClient(settings, heard.extend, lambda problem: setattr(client, "problem", problem))
        client.problem = None
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(client.run)
            yield listener, client, heard
            tasks.cancel_scope.cancel()


@pytest.mark.parametrize(
    "answer",
    [
        b"ICY 200 OK\r\n" + RTCM,
        b"ICY 200 OK\r\n\r\n" + RTCM,
        b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n\r\n" + RTCM,
        b"HTTP/1.1 200 OK\r\ntransfer-encoding: Chunked\r\n\r\n" + CHUNKS,
    ],
    ids=["version 1", "version 1 with an empty line", "version 2", "version 2 in chunks"],
)
async def test_corrections_arrive_byte_for_byte_and_the_caster_gets_our_position(answer, tmp_path):
    (tmp_path / "secret").write_text("pass wörd\n")
    async with caster_and_client(user="me", password_file=tmp_path / "secret") as (listener, client, heard):
        client.set_gga(b"$GPGGA,here\r\n")
        async with await listener.accept() as stream:
            request = await BufferedByteReceiveStream(stream).receive_until(b"\r\n\r\n", 1000)
            assert request.startswith(b"GET /ROOF HTTP/1.1\r\n")
            assert b"Authorization: Basic " + base64.b64encode("me:pass wörd".encode()) in request
            for start in range(0, len(answer), 997):
                await stream.send(answer[start : start + 997])
            assert await stream.receive() == b"$GPGGA,here\r\n"
            await until(lambda: len(heard) >= len(RTCM))
            assert (heard, client.problem) == (RTCM, None)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"HTTP/1.1 401 hunter2 is wrong\r\n\r\n", "refused the user or the password"),
        (b"ERROR - Bad Password hunter2\r\n", "not NTRIP"),
        (b"SOURCETABLE 200 OK\r\n\r\n" + TABLE, "no mount point 'ROOF'"),
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n" + TABLE, "ROOF1"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n-5\r\n", "chunks are broken"),
        (b"x" * 10_000, "not NTRIP"),
        (b"", "closed the connection"),
    ],
    ids=range(7),
)
async def test_a_refusal_is_explained_without_the_password(answer, cause, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "hunter2")
    async with caster_and_client(user="me") as (listener, client, heard):
        async with await listener.accept() as stream:
            assert base64.b64encode(b"me:hunter2") in await stream.receive()
            await stream.send(answer)
        await until(lambda: client.problem)
        assert cause in client.problem
        assert "hunter2" not in client.problem
        assert not heard


async def test_a_version_1_network_that_waits_for_our_position_gets_it():
    async with caster_and_client(silence_s=5) as (listener, client, heard):
        client.set_gga(b"$GPGGA,here\r\n")
        async with await listener.accept() as stream:
            await stream.receive()
            await stream.send(b"ICY 200 OK\r\n")
            assert await stream.receive() == b"$GPGGA,here\r\n"
            await stream.send(RTCM)
            await until(lambda: heard == RTCM)


async def test_a_silent_caster_is_reported_and_called_again():
    async with caster_and_client(silence_s=0.3) as (listener, client, _):
        async with await listener.accept():
            await until(lambda: client.problem)
        assert "no fix yet" in client.problem
        async with await listener.accept() as stream:
            assert (await stream.receive()).startswith(b"GET")


def test_a_password_in_the_address_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="password_file") as refusal:
        check(NtripSettings, {"caster": "ntrip://me:hunter2@127.0.0.1/ROOF"}, "x.toml")
    assert "hunter2" not in str(refusal.value)


def test_a_password_that_could_not_be_sent_is_refused_before_the_start(tmp_path):
    keys = {"caster": "127.0.0.1/ROOF", "password_file": tmp_path}
    with pytest.raises(InputError, match="password_file needs a user"):
        check(NtripSettings, keys, "x.toml")
    with pytest.raises(InputError, match="Is a directory"):
        Ntrip.check(check(NtripSettings, keys | {"user": "me"}, "x.toml"))
