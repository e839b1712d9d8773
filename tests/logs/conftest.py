import pytest

from tests.logs.logged import FIXES, IMU, save


@pytest.fixture
def folder(tmp_path):
    save(tmp_path / "imu.csv", IMU)
    save(tmp_path / "gnss.csv", FIXES)
    (tmp_path / "vehicle.toml").write_text('[vehicle]\nkind = "car"\n')
    return tmp_path
