"""Three computers, as network namespaces on one bridge."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest

from harness.support import MRS
from mrs.bus.network import make_keys

HOSTS = {"sensors": "10.77.0.1", "navigation": "10.77.0.2", "consumer": "10.77.0.3"}
HOSTCOM = "tcp://10.77.0.2:5555"

# Stamped with the monotonic clock, which namespaces share, so that a report's age can be told.
SENSOR = """
import time
from mrs import Component
from mrs_messages import GnssFix, RawBytes, topics

class Receiver(Component):
    publishes = (topics.GPS, topics.RAW)
    async def run(self):
        while True:
            self.publish(topics.GPS, GnssFix(time_s=time.monotonic(), lat_deg=45.5, lon_deg=7.25, height_m=9))
            self.publish(topics.RAW, RawBytes(time_s=0, component="gps", data=bytes(50_000)))
            await self.clock.sleep(0.05)
"""
CONSUMER = """
import sys, time
from mrs import Client
for report in Client(sys.argv[1], key=sys.argv[2]).positions(stale_s=None):
    print(time.monotonic(), report.time_s, flush=True)
"""
DEPLOYMENT = f"""
security.key = "vehicle.key_secret"
nodes.sensors.address = "tcp://10.77.0.1:5560"
nodes.navigation.address = "tcp://10.77.0.2:5560"
components.gps = {{ node = "sensors", type = "sensor:Receiver" }}
components.filter = {{ node = "navigation", estimator = "gnss" }}
components.sysman = {{ node = "navigation" }}
components.hostcom = {{ node = "navigation", listen = "{HOSTCOM}" }}
"""


def inside(host):
    return ["ip", "netns", "exec", f"mrs{os.getpid()}{host}"]


def sh(host, line):
    return subprocess.run([*inside(host), *line.split()], check=True, capture_output=True, text=True).stdout


@pytest.fixture
def network():
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("cutting links needs iproute2 and nftables")
    with ExitStack() as stack:
        try:
            for host in ("switch", *HOSTS):
                subprocess.run(["ip", "netns", "add", inside(host)[-1]], check=True, capture_output=True)
                stack.callback(subprocess.run, ["ip", "netns", "delete", inside(host)[-1]])
            sh("switch", "ip link add hub up type bridge")
            for host, address in HOSTS.items():
                sh("switch", f"ip link add {host} up master hub type veth peer eth0 netns {inside(host)[-1]}")
                sh(host, f"ip address add {address}/24 dev eth0")
                sh(host, "ip link set eth0 up")
                sh(host, "ip link set lo up")
                sh(host, "nft add table ip faults")
                sh(host, "nft add chain ip faults arriving { type filter hook input priority 0 ; }")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"network namespaces cannot be made here: {error.stderr}")
        yield


@contextmanager
def started(host, *command, **options):
    with subprocess.Popen([*inside(host), *map(str, command)], text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def dropping(hosts, condition=""):
    for host in hosts:
        sh(host, f"nft add rule ip faults arriving iifname eth0 {condition} drop")
    yield
    for host in hosts:
        sh(host, "nft flush chain ip faults arriving")


def test_three_computers_survive_a_partition_packet_loss_and_a_reboot(network, tmp_path):
    _, key = make_keys(tmp_path / "vehicle")
    (tmp_path / "sensor.py").write_text(SENSOR)
    (tmp_path / "vehicle.toml").write_text(DEPLOYMENT)

    def node(name):
        return started(name, *MRS, "run", tmp_path / "vehicle.toml", "--node", name)

    def status():
        return json.loads(sh("consumer", f"{' '.join(MRS)} status --json --connect {HOSTCOM} --key {key}"))

    def stamps_after(moment_s, count):
        rows = (tuple(map(float, line.split())) for line in consumer.stdout)
        late = (stamp_s for came_s, stamp_s in rows if came_s > moment_s)
        return [next(late) for _ in range(count)]

    with (
        started("consumer", sys.executable, "-c", CONSUMER, HOSTCOM, key, stdout=subprocess.PIPE) as consumer,
        node("navigation"),
        node("sensors") as sensors,
    ):
        stamps_after(0, 40)
        assert {name: node["alive"] for name, node in status()["nodes"].items()} == {
            "sensors": True,
            "navigation": True,
        }
        sent_bytes = int(sh("sensors", "cat /sys/class/net/eth0/statistics/tx_bytes"))
        assert sent_bytes < 40 * 50_000 / 4  # nobody beyond the link listens to `raw`

        for cut_off in ("sensors", "consumer"):
            with dropping([cut_off]), dropping(["navigation"], f"ip saddr {HOSTS[cut_off]}"):
                cut_s = time.monotonic()
                if cut_off == "sensors":
                    while status()["nodes"]["sensors"]["alive"]:
                        pass
                time.sleep(max(0, cut_s + 10 - time.monotonic()))  # the length of the partition
                mended_s = time.monotonic()
            assert min(stamps_after(mended_s, 10)) > mended_s - 2  # no backlog

        with dropping(HOSTS, "numgen random mod 100 < 5"):
            stamps = stamps_after(time.monotonic(), 100)
        assert stamps == sorted(stamps)

        sensors.send_signal(signal.SIGKILL)
        while status()["nodes"]["sensors"]["alive"]:
            pass
        with node("sensors"):
            rebooted_s = time.monotonic()
            assert min(stamps_after(rebooted_s, 5)) > rebooted_s
