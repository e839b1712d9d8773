import subprocess
import sys

import pytest

from mrs.cli.main import COMMANDS, main


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert f"usage: mrs {name}" in capsys.readouterr().out


@pytest.mark.parametrize("arguments", ["--help", "status --help", "check replay", "check imu"])
def test_light_commands_import_neither_numpy_nor_numba(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "mrs", *arguments.split()]
    imports = subprocess.run(command, capture_output=True, text=True).stderr
    assert "mrs.cli.main" in imports
    assert "numpy" not in imports and "numba" not in imports
