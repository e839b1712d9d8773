import json
import os
import signal

import pytest

from harness.live import first_report, running
from harness.support import mrs
from mrs import Refused, Stale


@pytest.fixture(scope="module")
def system(town):
    with running("deploy/replay.toml", "--drive", town, "--speed", 10) as system:
        yield system


def test_the_life_cycle_of_component_38(system):
    client = system.client
    first_report(client, lambda report: report.mode == "aided")

    reports = client.positions(stale_s=0.5)
    reports.receive()
    assert mrs("send", "standby", "--connect", system.address).stdout == "standby\n"
    with pytest.raises(Stale):
        for _ in reports:
            pass
    before, _ = client.position()
    while (now := client.position()[0]).time_s < before.time_s + 3:  # it goes on estimating
        pass
    assert now.mode == "aided"
    with pytest.raises(TimeoutError):
        reports.receive(0.2)

    assert client.send("emergency").state == "emergency"
    assert first_report(client).time_s > now.time_s
    with pytest.raises(Refused, match="send clear-emergency first"):
        client.send("resume")
    os.kill(client.send("query-status").status.pid, signal.SIGKILL)
    system.wait_for(lambda s: s.components["filter"].restarts and s.components["filter"].state == "emergency")
    assert client.send("clear-emergency").state == "standby"
    assert client.send("resume", "filter").state == "ready"

    with client.positions(stale_s=None) as reports:
        assert reports.receive().mode == "aided"
        client.send("reset")
        assert any(report.mode == "aligning" for report, _ in zip(reports, range(5000), strict=False))
    first_report(client, lambda report: report.mode == "aided")


def test_a_component_that_was_shut_down_stays_so_until_reset(system):
    assert system.client.send("shutdown", "gps").state == "shutdown"
    status = system.wait_for(lambda s: s.components["gps"].pid is None)
    assert (status.components["gps"].state, status.components["gps"].restarts) == ("shutdown", 0)
    first_report(system.client, lambda report: report.mode == "coasting")
    system.wait_for(lambda s: not s.topics["gps"].on_rate and s.topics["imu"].on_rate)
    system.client.send("reset", "gps")
    first_report(system.client, lambda report: report.mode == "aided")


def test_status_and_echo(system):
    system.wait_for()
    connect = ("--connect", system.address)
    components = json.loads(mrs("status", "--json", *connect).stdout)["components"]
    assert list(components) == ["imu", "gps", "filter", "sysman", "hostcom"]
    assert len({component["pid"] for component in components.values()}) == 5
    assert "hostcom" in mrs("status", *connect).stdout
    rows = [json.loads(line) for line in mrs("echo", "imu", "--count", 3, *connect).stdout.splitlines()]
    assert len(rows) == 3 and rows[0]["time_s"] < rows[2]["time_s"]
    assert "did you mean 'position'" in mrs("echo", "positon", *connect, expect=2).stderr
    assert "did you mean 'filter'" in mrs("send", "reset", "filtr", *connect, expect=2).stderr
