import anyio
import msgpack
import pytest
import zmq

from mrs import AsyncClient, Client, Stale
from tests.live import free_address


@pytest.fixture
def door():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.bind(address := free_address())

        def send(*numbers, topic=b"position"):
            for n in numbers:
                socket.send_multipart(
                    [topic, msgpack.packb({"time_s": n, "mode": "aided", "seq": n, "new": 1})]
                )

        yield address, socket, send


def test_every_message_with_losses_counted_and_silence_told(door):
    address, socket, send = door
    with Client(address) as client:
        reports = client.positions(stale_s=0.5)
        socket.recv()
        send(9, topic=b"position_raw")
        socket.send_multipart([b"position", b"\xc1"])
        send(1, 2, 5)
        assert [reports.receive().time_s for _ in range(3)] == [1, 2, 5]
        assert (reports.lost, reports.malformed) == (2, 1)
        with pytest.raises(Stale, match=r"no position for 0\.5 s"):
            next(reports)
        assert reports.age_s >= 0.49
        send(6)
        assert next(reports).time_s == 6


@pytest.mark.anyio
async def test_latest_only_skips_ahead_and_never_hands_over_an_old_report(door):
    address, socket, send = door
    async with AsyncClient(address) as client:
        reports = client.positions(latest=True, stale_s=1.0)
        await anyio.to_thread.run_sync(socket.recv)
        send(*range(100))
        socket.send_multipart([b"position", b"marks the end"])
        while not reports.malformed:
            await anyio.sleep(0.001)
        assert (await reports.receive()).time_s == 99
        send(100)
        socket.send_multipart([b"position", b"marks the end"])
        while reports.malformed < 2:
            await anyio.sleep(0.001)
        await anyio.sleep(1.1)  # a caller that is busy while the report grows old
        with pytest.raises(Stale):
            await reports.receive()


def test_nobody_there_is_a_time_out_that_says_so():
    with Client(free_address(), timeout_s=0.1) as client, pytest.raises(TimeoutError, match="is mrs running"):
        client.status()
