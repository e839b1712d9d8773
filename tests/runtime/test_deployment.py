import socket

import pytest

from harness.live import free_address
from harness.support import ROOT, mrs
from mrs.bus.keys import make_keys
from mrs.errors import InputError
from mrs.runtime.deploy.loader import load_deployment

REPLAY = ROOT / "deploy/replay.toml"


@pytest.mark.parametrize("path", sorted((ROOT / "deploy").glob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_deployment_has_component_38_and_a_door(path):
    members = load_deployment(path).plan.members
    assert members["filter"].component_id == 38
    assert "position" in members["hostcom"].subscribes & members["filter"].publishes


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("components.hostcom.lisen=x", "components.hostcom.lisen: unknown key; did you mean 'listen'?"),
        ("imu.grde=tactical", "imu.grde: unknown key; did you mean 'grade'?"),
        ("components.filter.rate_hz=fast", "components.filter.rate_hz: should be a valid number"),
        ("components.filter.estimator=ekff", "did you mean 'ekf'?"),
        ("components.filter.type=fliter", "did you mean 'filter'?"),
        ("components.mine.type=nowhere:Thing", "cannot load 'nowhere:Thing'"),
        ("components.mine.type=pathlib:Path", "is not a subclass"),
        ("components.imu.topics=['imuu']", "components.imu: there is no topic 'imuu'; did you mean 'imu'?"),
        ("components.imu.node=roof", "[nodes] has no 'roof'"),
        ("imu.calibration=absent.toml", "absent.toml does not exist"),
        ("components.hostcom.listen=5555", "components.hostcom.listen"),
        ("components.hostcom.listen=tcp://0.0.0.0:5555", "open to the network; name keys"),
        ("components.hostcom.jaus=udp://0.0.0.0:3794", "it has no keys, so set security.insecure = true"),
        ("nodes.roof.address=tcp://*:5560", "nodes.roof.address: tcp://0.0.0.0:5560 is open to the network"),
        ("security.key=LICENSE", "is not a key"),
        ("format_version=2", "format_version"),
    ],
)
def test_a_mistake_is_one_clear_line(override, words, monkeypatch):
    monkeypatch.chdir(ROOT)
    with pytest.raises(InputError) as error:
        load_deployment(REPLAY, [override])
    assert words in str(error.value)
    assert "\n" not in str(error.value)


def test_two_components_cannot_share_an_id():
    with pytest.raises(InputError, match="imu has the ID 9 already"):
        load_deployment(REPLAY, ["components.imu.id=9", "components.gps.id=9"])


def test_keys_or_insecure_open_other_addresses(tmp_path):
    public, secret = make_keys(tmp_path / "vehicle")
    everywhere = "tcp://0.0.0.0:5555"
    assert load_deployment(REPLAY, [f"security.key={secret}"], listen=everywhere).keys
    assert not load_deployment(REPLAY, ["security.insecure=true"], listen=everywhere).keys
    with pytest.raises(InputError, match="holds only a public key"):
        load_deployment(REPLAY, [f"security.key={public}"])


def test_a_drive_replaces_the_sensors_and_adds_players_for_its_other_files(tmp_path):
    for name in ("imu", "gnss", "odometer"):
        (tmp_path / f"{name}.csv").touch()
    (tmp_path / "vehicle.toml").write_text("[vehicle]\nkind = 'boat'\n")
    plan = load_deployment(ROOT / "deploy/imu.toml", ["imu.grade=navigation"], drive=tmp_path).plan
    assert {name for name, m in plan.members.items() if "played" in m.publishes} == {"imu", "gps", "odometer"}
    assert (plan.vehicle.vehicle.kind, plan.vehicle.imu.grade) == ("boat", "navigation")


def test_check_shows_the_wiring_and_finds_a_busy_port(tmp_path):
    address = free_address()
    lines = mrs("check", "replay", "--listen", address, cwd=tmp_path).stdout.splitlines()
    assert ["position", "PositionReport", "filter", "hostcom"] in [line.split() for line in lines]
    with socket.create_server(("127.0.0.1", port := int(address.rpartition(":")[2]) + 1)):
        assert (
            f"port {port} on 127.0.0.1 is in use"
            in mrs("check", REPLAY, "--listen", address, expect=2).stderr
        )


def test_run_says_what_it_lacks():
    assert "--drive" in mrs("run", REPLAY, expect=2).stderr
    assert "did you mean 'replay'" in mrs("run", "repaly", expect=2).stderr
    assert "--node" in mrs("run", "two-computers", expect=2).stderr
