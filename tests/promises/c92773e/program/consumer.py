"""A user's program, which uses every documented member of the clients. It takes hostcom's address."""

import sys

import anyio
import msgpack
import zmq

from mrs import AsyncClient, Client, Refused, Stale
from mrs_messages import PositionReport, topics

ADDRESS = sys.argv[1]
PATIENCE_S = 30


def raises(error, function, *arguments):
    try:
        while True:
            function(*arguments)
    except error:
        return True


with zmq.Context() as context, context.socket(zmq.SUB) as socket:
    socket.rcvtimeo = PATIENCE_S * 1000
    socket.connect(ADDRESS)
    socket.subscribe("sighting")
    (topic, first), (_, second) = socket.recv_multipart(), socket.recv_multipart()
    first, second = msgpack.unpackb(first), msgpack.unpackb(second)
    assert (topic, first["note"], second["seq"] - first["seq"]) == (b"sighting", b"\xff", 1)

with Client(ADDRESS, key=None, server_key=None, timeout_s=PATIENCE_S) as client:
    report = next(iter(client.positions(stale_s=None)))
    assert isinstance(report, PositionReport)
    assert (round(report.lat_deg, 5), report.mode, report.component_id) == (48.5, "gnss_only", 38)
    report, age_s = client.position()
    assert round(report.lon_deg, 5) == 9 and age_s >= 0
    assert {"position", "sighting"} <= set(client.topics())
    assert client.status().components["beacon"].component_id == 77

    with client.subscribe(topics.GPS) as fixes:
        assert fixes.receive(timeout_s=PATIENCE_S).lat_deg == 48.5
        assert (fixes.lost, fixes.malformed) == (0, 0) and fixes.age_s >= 0
    assert raises(EOFError, fixes.receive)

    client.send_corrections(b"\xd3\x00")
    assert client.send("reset", component="beacon").state == "ready"
    wanted = {"kind": "boat", "antenna_x_m": 0, "filter": "ready", "corrections": "d300", "was_reset": True}
    statuses = client.subscribe("status", latest=True)
    for _ in range(2 * PATIENCE_S):
        if (detail := statuses.receive(PATIENCE_S).components["beacon"].detail) == wanted:
            break
    assert detail == wanted, detail

    reports = client.positions(latest=True, stale_s=1)
    reports.receive(PATIENCE_S)
    assert client.send("standby").state == "standby"
    assert raises(Stale, reports.receive)
    assert client.send("resume", 38).state == "ready"
    assert raises(Refused, client.send, "resume", "nobody")


async def main():
    async with AsyncClient(ADDRESS, timeout_s=PATIENCE_S) as client:
        async for report in client.positions(latest=True, stale_s=None):
            assert round(report.lat_deg, 5) == 48.5
            break
        assert (await client.subscribe("gps").receive(PATIENCE_S)).lon_deg == 9
        assert (await client.position())[0].mode == "gnss_only"
        assert (await client.status()).age_s >= 0
        assert "sighting" in await client.topics()
        assert (await client.send("query-status", "beacon")).status.name == "beacon"
        await client.send_corrections(b"\xd3\x00")


anyio.run(main)
