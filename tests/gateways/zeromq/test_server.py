import random
import re
import socket
import stat
import subprocess
import sys

import msgpack
import pytest
import zmq

from harness.live import PATIENCE_S, first_report, free_address, running
from harness.support import MRS, ROOT, mrs
from mrs import Client, Refused
from mrs.bus.addresses import Address


@pytest.fixture(scope="module")
def system(town):
    with running("deploy/replay.toml", "--drive", town, "--speed", 10) as system:
        first_report(system.client)
        yield system


@pytest.fixture
def connected():
    context = zmq.Context()
    sockets = []

    def connect(kind, address, **options):
        sockets.append(made := context.socket(kind))
        for name, value in {"rcvtimeo": PATIENCE_S * 1000, **options}.items():
            setattr(made, name, value)
        made.connect(str(address))
        return made

    yield connect
    context.destroy(0)


@pytest.mark.parametrize("number", range(3))
def test_the_consumers_in_the_docs_print_positions(system, number):
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs/consuming.md").read_text(), re.S)[number]
    command = [sys.executable, "-u", "-c", code.replace("tcp://127.0.0.1:5555", system.address)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as consumer:
        lat_deg, lon_deg = map(float, consumer.stdout.readline().split()[:2])
        consumer.kill()
    report = first_report(system.client)
    assert (lat_deg, lon_deg) == pytest.approx((report.lat_deg, report.lon_deg), abs=0.05)


def test_twenty_consumers_miss_nothing_beside_a_stalled_one_and_garbage(system, connected):
    hostcom = Address.parse(system.address)
    stalled = connected(zmq.SUB, hostcom, rcvhwm=1, rcvbuf=1024)
    readers = [connected(zmq.SUB, hostcom, rcvhwm=0) for _ in range(19)]
    for consumer in (stalled, *readers):
        consumer.subscribe("position")
    numbers = [[] for _ in readers]
    noise = random.Random(1)
    for turn in range(2000):
        for reader, seen in zip(readers, numbers, strict=True):
            seen.append(msgpack.unpackb(reader.recv_multipart()[1])["seq"])
        if turn % 200 == 0:
            for address in (hostcom, hostcom.requests):
                with socket.create_connection((address.host, address.port)) as raw:
                    raw.sendall(noise.randbytes(5000))
            connected(zmq.XSUB, hostcom).send(noise.randbytes(noise.choice([0, 10, 100_000])))
            connected(zmq.DEALER, hostcom.requests).send(noise.randbytes(noise.choice([0, 10, 2_000_000])))
    assert all(seen == list(range(seen[0], seen[0] + 2000)) for seen in numbers)
    assert system.client.status().components["hostcom"].restarts == 0


def test_a_new_client_gets_the_pose_at_a_stamp_that_is_yet_to_come(system):
    with Client(system.address) as camera, system.client.positions() as reports:
        before, after = reports.receive(PATIENCE_S), reports.receive(PATIENCE_S)
        time_s = after.time_s + 2.5037
        pose = camera.position_at(time_s)
        while after.time_s < time_s:
            before, after = after, reports.receive(PATIENCE_S)
        share = (time_s - before.time_s) / (after.time_s - before.time_s)
        expected_m = before.local_n_m + share * (after.local_n_m - before.local_n_m)
        assert (pose.time_s, pose.local_n_m) == (time_s, pytest.approx(expected_m, abs=1e-9))
        with pytest.raises(Refused, match="the reports that are kept run from"):
            camera.position_at(1.8e9)


def test_a_plain_req_socket_gets_answers_with_their_age_and_errors_in_words(system, connected):
    asker = connected(zmq.REQ, Address.parse(system.address).requests)

    def ask(body):
        asker.send(body if isinstance(body, bytes) else msgpack.packb(body))
        return msgpack.unpackb(asker.recv())

    for name, field in (("position", "lat_deg"), ("status", "components")):
        answer = ask({"command": name})
        assert answer[name][field] and answer["age_s"] >= 0
    assert "not msgpack" in ask(b"\xc1")["error"]
    assert "over 65536 bytes" in ask(bytes(70_000))["error"]
    assert "command" in ask({"command": "dance"})["error"]
    assert "no component '99'" in ask({"command": "standby", "component": 99})["error"]
    for component in (38, "38", "filter"):
        assert ask({"command": "query-status", "component": component})["status"]["name"] == "filter"
    system.wait_for(lambda status: status.components["hostcom"].malformed >= 3)


def test_echo_takes_any_count_and_ends_with_its_reader(system):
    command = [*MRS, "echo", "position", "--count", "9" * 30, "--connect", system.address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as echo:
        assert '"component_id":38' in echo.stdout.readline()
    assert echo.returncode == 0


def test_two_gateways_on_one_port_are_refused_before_anything_starts(town):
    hostcom = Address.parse(free_address())
    arguments = "--drive", town, "--listen", hostcom, "--set", f"components.hostcom.nmea={hostcom.requests}"
    said = mrs("check", ROOT / "deploy/replay.toml", *arguments, expect=2).stderr
    assert f"nmea: port {hostcom.requests.port} is taken by listen" in said


def test_corrections_from_the_network_reach_the_bus_byte_for_byte(system):
    with system.client.subscribe("corrections") as heard:
        while True:  # until the subscription has got through
            system.client.send_corrections(bytes(range(256)))
            try:
                assert heard.receive(0.2).data == bytes(range(256))
                return
            except TimeoutError:
                continue


def test_keys_decide_who_listens_and_who_commands(town, tmp_path):
    for name in ("vehicle", "operator", "display", "stranger"):
        mrs("keygen", tmp_path / name)
    assert stat.S_IMODE((tmp_path / "vehicle.key_secret").stat().st_mode) == 0o600
    assert "exists already" in mrs("keygen", tmp_path / "vehicle", expect=2).stderr
    security = (
        "[security]\nkey = 'vehicle.key_secret'\nlisten = ['display.key']\ncommand = ['operator.key']\n"
    )
    (tmp_path / "secure.toml").write_text((ROOT / "deploy/replay.toml").read_text() + security)

    def keys(name):
        return {"key": tmp_path / f"{name}.key_secret", "server_key": tmp_path / "vehicle.key"}

    with (
        running(tmp_path / "secure.toml", "--drive", town, "--speed", 5, **keys("operator")) as system,
        Client(system.address, timeout_s=1) as keyless,
        Client(system.address, timeout_s=1, **keys("stranger")) as stranger,
        Client(system.address, **keys("display")) as display,
    ):
        shut_out = [(client, client.positions()) for client in (keyless, stranger)]
        assert first_report(display).component_id == 38
        assert display.status().components["filter"].state == "ready"
        for forbidden in (lambda: display.send("standby"), lambda: display.send_corrections(b"x")):
            with pytest.raises(Refused, match="may listen, but not command"):
                forbidden()
        for client, reports in shut_out:
            with pytest.raises(TimeoutError, match="no answer"):
                client.send("shutdown")
            with pytest.raises(TimeoutError):
                reports.receive(0.1)
        assert system.client.send("standby").state == "standby"
