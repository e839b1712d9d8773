import socket

import pytest

from harness.live import free_address
from harness.support import ROOT, mrs

REPLAY = ROOT / "deploy/replay.toml"


def test_check_shows_the_wiring_and_finds_a_busy_port(tmp_path):
    address = free_address()
    lines = mrs("check", "replay", "--listen", address, cwd=tmp_path).stdout.splitlines()
    assert ["position", "PositionReport", "filter", "hostcom"] in [line.split() for line in lines]
    with socket.create_server(("127.0.0.1", port := int(address.rpartition(":")[2]) + 1)):
        assert (
            f"port {port} on 127.0.0.1 is in use"
            in mrs("check", REPLAY, "--listen", address, expect=2).stderr
        )


@pytest.mark.parametrize("deployment", ["replay", "two-computers"])
def test_check_warns_of_two_publishers_and_does_not_refuse(deployment):
    done = mrs("check", deployment, "--set", "components.backup.type=filter", "--listen", free_address())
    assert "filter and backup each publish 'position'" in done.stderr
