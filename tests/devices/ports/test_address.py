import errno
import subprocess
import sys

import pytest

from mrs.config.settings import Typed, check
from mrs.devices.ports.address import PortSettings, explain, trouble
from mrs.errors import InputError
from tests.devices.wires import Plug


def test_a_relative_file_is_beside_the_deployment_or_if_typed_in_the_current_folder(tmp_path, monkeypatch):
    for folder in ("deploy", "here"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / f"{folder}.nmea").touch()
    monkeypatch.chdir(tmp_path / "here")
    for folder, text in (("deploy", str), ("here", Typed)):
        settings = check(
            PortSettings, {"port": text(f"file://{folder}.nmea")}, tmp_path / "deploy" / "x.toml"
        )
        assert settings.port == f"file://{tmp_path}/{folder}/{folder}.nmea"


@pytest.mark.parametrize("address", ["", "tcp://host", "udp://host:99999", "tcp://[::1", "ftp://host:1"])
def test_a_bad_address_names_its_key(address):
    with pytest.raises(InputError, match=r"x\.toml: port: .*://"):
        check(PortSettings, {"port": address}, "x.toml")


def test_causes_are_named(tmp_path):
    (tmp_path / "capture").touch()
    assert f"file://{tmp_path}/capture" in trouble(str(tmp_path / "capture"))
    assert "not a serial port" in trouble(str(tmp_path))
    assert "unplugged" in trouble(str(tmp_path / "ttyUSB0"))
    assert "usermod -aG dialout" in explain(str(tmp_path / "ttyUSB0"), OSError(errno.EACCES, "denied"))


def test_a_port_that_the_user_may_not_open_names_the_group_to_join(tmp_path):
    script = """if True:
        import os, sys
        from mrs.devices.ports.address import explain, trouble
        from mrs.devices.ports.port import _open_line
        import grp
        if os.geteuid() == 0:
            os.setuid(65534)
        print(trouble(sys.argv[1]))
        try:
            _open_line(sys.argv[1], 9600)
        except OSError as error:
            print(explain(sys.argv[1], error))
    """
    with Plug(tmp_path / "tty") as plug:
        plug.path.chmod(0)
        said = subprocess.check_output([sys.executable, "-c", script, plug.path.resolve()], text=True)
    assert said.count("no permission to open") == said.count("usermod -aG") == 2
