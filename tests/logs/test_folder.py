import subprocess
import sys

import pytest

from mrs.errors import InputError
from mrs.logs.drive import read_drive
from tests.logs.logged import IMU, save


def test_the_topics_and_the_vehicle_cost_no_numpy(folder):
    code = "import sys, pathlib; from mrs.logs.folder import *; p = pathlib.Path(sys.argv[1]);"
    code += "print(*drive_topics(p), drive_vehicle(p).vehicle.kind, 'numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, folder], text=True) == "gps imu car False\n"


def test_a_path_that_is_no_drive_is_named(tmp_path):
    save(tmp_path / "log.csv", IMU)
    for name, words in (
        ("", "needs imu.csv or gnss.csv"),
        ("log.csv", "mrs decode"),
        ("none", "No such file"),
    ):
        with pytest.raises(InputError, match=words):
            read_drive(tmp_path / name)
