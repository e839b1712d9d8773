"""Discovery by multicast, in a network namespace of its own."""

import shutil
import subprocess
import sys

import pytest

from harness.support import ROOT

INSIDE = """
import socket, select
from mrs.gateways.jaus.server import DISCOVERY_GROUP, listening

for host in ("10.9.0.1", "0.0.0.0"):
    with listening(host, 3794) as sockets, socket.socket(type=socket.SOCK_DGRAM) as client:
        client.sendto(b"who is there", (DISCOVERY_GROUP, 3794))
        (ready,), _, _ = select.select(sockets, [], [], 60)
        print(ready.recv(100).decode())
"""
NETWORK = (
    "ip link add v0 type veth peer name v1 && ip address add 10.9.0.1/24 dev v0 && ip link set v0 up && "
    "ip link set v1 up && ip route add default dev v0"
)


def test_the_discovery_group_is_heard_on_one_address_and_on_all():
    apart = ["unshare", "--net", "--map-root-user", "sh", "-c"]
    if not shutil.which("unshare") or subprocess.call([*apart, NETWORK]):
        pytest.skip("a network namespace cannot be made here")
    command = [*apart, f'{NETWORK} && exec "$0" -c "$1"', sys.executable, INSIDE]
    assert subprocess.check_output(command, cwd=ROOT, text=True) == "who is there\n" * 2
