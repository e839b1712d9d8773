"""A real system, and a client on a real socket."""

import socket
import struct
import time

import pytest

from harness.live import PATIENCE_S
from tests.gateways.cruise import HEIGHT_M, LON_DEG, START_S, cruising, free_port, lat_at
from tests.gateways.jaus.client import heard, ra, recorded, sae


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    port = free_port(socket.SOCK_DGRAM)
    settings = f"components.hostcom.jaus=udp://127.0.0.1:{port}", "components.hostcom.jaus_commands=true"
    with cruising(tmp_path_factory.mktemp("jaus"), *settings) as system:
        system.wait_for(lambda status: "jaus_received" in status.components["hostcom"].detail)
        yield system, port


@pytest.fixture
def client(served):
    with socket.socket(type=socket.SOCK_DGRAM) as connection:
        connection.settimeout(PATIENCE_S)
        connection.connect(("127.0.0.1", served[1]))
        ask_until(connection, sae("QueryGlobalPose", presence_vector=1), lambda fields: fields)
        yield connection


def ask_until(client, query, accept):
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        client.send(query)
        while (body := heard(client.recv(5000))[1]).name == "Event":
            pass
        if accept(body.fields):
            return client
        time.sleep(0.05)
    raise AssertionError(f"the answer stayed {body}")


def stamp_s(stamp):
    assert stamp >> 27 == 14
    of_day_s = (
        (stamp >> 22 & 31) * 3600 + (stamp >> 16 & 63) * 60 + (stamp >> 10 & 63) + (stamp & 1023) / 1000
    )
    return START_S // 86400 * 86400 + of_day_s


def test_a_client_that_sends_only_recorded_datagrams_gets_the_right_pose(client):
    """The answers are decoded by hand, with none of our code."""
    client.send(b"\x02garbage")
    client.send(recorded("sae", "QueryIdentification"))
    assert client.recv(5000)[13:-2] == b"\x00\x4b\x02\x11\x27\x03mrs"

    client.send(recorded("sae", "QueryGlobalPose"))
    answer = client.recv(5000)
    vector, lat, lon, alt, rms = struct.unpack_from("<H4I", answer, 15)
    assert vector & 0x10F == 0x10F
    time_s = stamp_s(int.from_bytes(answer[-6:-2], "little"))
    sae_pose = lat / (2**32 - 1) * 180 - 90, lon / (2**32 - 1) * 360 - 180
    assert sae_pose == pytest.approx((lat_at(time_s), LON_DEG), abs=1e-7)
    assert (alt / (2**32 - 1) * 45000 - 10000, rms / (2**32 - 1) * 100) == pytest.approx((HEIGHT_M, 1.3))

    client.send(recorded("ra", "QueryGlobalPose"))
    answer = client.recv(5000)
    lat, lon = struct.unpack_from("<2i", answer, 26)
    time_s = stamp_s(int.from_bytes(answer[-4:], "little"))
    ra_pose = lat / (2**32 - 2) * 180, lon / (2**32 - 2) * 360
    assert ra_pose == pytest.approx((lat_at(time_s), LON_DEG), abs=1e-7)

    client.send(recorded("sae", "CreateEvent"))
    confirmation = client.recv(5000)
    assert confirmation[13:16] == b"\xf3\x01\x01"
    while len(first := client.recv(5000)) < 40:
        pass
    assert first[13:15] + first[21:23] == b"\xf1\x41\x02\x44"
    while len(later := client.recv(5000)) < 40 or later[25:29] == first[25:29]:
        pass
    assert struct.unpack_from("<I", later, 25) > struct.unpack_from("<I", first, 25)  # going north
    client.send(sae("CancelEvent", request_id=2, event_id=confirmation[16]))


def test_a_controller_puts_the_filter_in_standby_and_back(served, client):
    system, _ = served

    def filter_is(state, status):
        system.wait_for(lambda s: s.components["filter"].state == state)
        ask_until(client, sae("QueryStatus"), lambda fields: fields["status"] == status)

    filter_is("ready", 1)
    ask_until(client, ra("RequestControl", authority=9), lambda fields: fields["response_code"] == 0)
    client.send(ra("Standby"))
    filter_is("standby", 2)
    ask_until(client, sae("QueryGlobalPose", presence_vector=511), lambda fields: fields == {})
    client.send(ra("Resume"))
    filter_is("ready", 1)
    ask_until(client, ra("ReleaseControl"), lambda fields: fields == {})
    client.send(recorded("sae", "SetEmergency"))
    filter_is("emergency", 5)
    ask_until(client, sae("QueryGlobalPose", presence_vector=1), lambda fields: fields)
    system.client.send("clear-emergency")
    system.client.send("resume")
    filter_is("ready", 1)
    assert "JAUS client 2.1.10.1 at 127.0.0.1 commands standby" in system.log()
