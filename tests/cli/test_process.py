import numpy as np
import pytest

from harness.support import mrs
from mrs.analysis.compare import errors
from mrs.cli.main import main
from mrs.logs.drive import write_drive
from mrs.logs.tables.reader import read_table
from tests.nav.ekf.drives import simulated


@pytest.fixture
def drive(tmp_path):
    write_drive(tmp_path / "drive", simulated(40))
    return tmp_path / "drive"


def process(drive, *flags):
    assert main(["process", str(drive), "-o", str(drive.parent / "out.csv"), *map(str, flags)]) == 0
    return read_table(drive.parent / "out.csv")


def test_a_drive_gives_a_row_for_each_sample(drive):
    mrs("process", drive, "-o", drive / "out.csv", "--smooth")
    solution = read_table(drive / "out.csv")
    assert np.isin(read_table(drive / "imu.csv")["time_s"][10:], solution["time_s"]).all()
    assert errors(solution, read_table(drive / "reference.csv"))["horizontal_m"].max() < 0.1


@pytest.mark.parametrize("flags", [(), ("--smooth",)])
def test_fixes_alone_are_a_drive(drive, flags):
    (drive / "imu.csv").unlink()
    solution = process(drive, *flags)
    assert set(solution["mode"]) == {"gnss_only"}
    assert solution["lat_deg"] == pytest.approx(read_table(drive / "gnss.csv")["lat_deg"], abs=1e-9)


def test_set_overrides_the_config_which_overrides_the_drive(drive, tmp_path):
    config = tmp_path / "more.toml"
    config.write_text(
        "[gnss]\ngeoid_separation_m = 5\n[components.filter]\nrate_hz = 1\nstate_file = 'state'"
    )
    solution = process(drive, "--config", config, "--set", "components.filter.rate_hz=2")
    assert np.median(np.diff(solution["time_s"])) == 0.5
    assert set(solution["geoid_separation_m"]) == {5}
    assert "gyro_bias_z_rad_s" in (tmp_path / "state").read_text()
    assert len(process(drive, "--config", config)["time_s"]) == 41


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--filter", "ekg"], "did you mean 'ekf'"),
        (["--filter", "gnss", "--smooth"], "only the estimator 'ekf'"),
        (["--set", "imu.grad=tactical"], "did you mean 'grade'"),
        (["--set", "components.filter.rate=1"], "did you mean 'rate_hz'"),
        (["--set", "components.filtre.rate_hz=1"], "components.filter.KEY"),
        (["--set", "components.filter.withhold_gnss_s=[[0, 99]]"], "found no position"),
        (["--config", "none.toml"], "none.toml"),
    ],
)
def test_bad_input_is_one_line_and_leaves_no_file(drive, capsys, flags, cause):
    assert main(["process", str(drive), "-o", str(drive / "out.csv"), *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not (drive / "out.csv").exists()


@pytest.mark.parametrize("name", ["IMU.CSV", "odometer.csv", "cal.toml", "state"])
def test_an_input_is_never_overwritten(drive, name, capsys):
    (drive / "imu.csv").rename(drive / "IMU.CSV")
    (drive / "cal.toml").write_text("version = 1\n")
    before = {path: path.read_bytes() for path in drive.iterdir()}
    keys = f"imu.calibration={drive / 'cal.toml'}", f"components.filter.state_file={drive / 'state'}"
    assert main(["process", str(drive), "-o", str(drive / name), "--set", keys[0], "--set", keys[1]]) == 2
    assert "it is an input too" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in drive.iterdir()} == before
