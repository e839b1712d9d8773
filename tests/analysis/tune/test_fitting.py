import json
import tomllib

from harness.support import ROOT, mrs
from mrs.analysis.tune.fitting import tune
from mrs.cli.main import main
from mrs.logs.drive import write_drive
from mrs.logs.tables.reader import read_table
from mrs.nav.settings import estimator_settings


def test_the_output_may_not_replace_the_calibration(tmp_path, capsys):
    (tmp_path / "imu.csv").touch()
    (calibration := tmp_path / "imu.toml").write_text("version = 1")
    assert main(["tune", str(tmp_path), "-o", str(calibration), f"--set=imu.calibration={calibration}"]) == 2
    assert "an input too" in capsys.readouterr().err


def test_the_command_mends_a_bad_value_in_a_deployment_whatever_the_number_of_processes(drive, tmp_path):
    write_drive(tmp_path / "drive", drive)
    bad = {"weight": {"none": 0, "small": 0.9, "medium": 0.9, "all": 1}}  # it follows every fix's noise
    overrides = [f"--set=components.filter.weight.{term}=0.9" for term in ("small", "medium")]
    arguments = (
        "--config",
        ROOT / "deploy/rules.toml",
        *overrides,
        "--evaluations",
        14,
        "--jobs",
        2,
        "--json",
    )
    result = json.loads(mrs("tune", tmp_path / "drive", "-o", tmp_path / "out.toml", *arguments).stdout)
    before, after = result["held_out"]
    assert after["horizontal_rms_m"] < 0.8 * before["horizontal_rms_m"]

    written = tomllib.loads((tmp_path / "out.toml").read_text())["components"]
    assert written["gps"]["codec"] == "oncore"
    alone = tune({"drive": drive}, estimator_settings({"estimator": "rules"} | bad, "test"), evaluations=10)
    assert alone.keys == result["keys"] == {key: written["filter"][key] for key in alone.keys}
    mrs("process", tmp_path / "drive", "--config", tmp_path / "out.toml", "-o", tmp_path / "out.csv")
    assert read_table(tmp_path / "out.csv")["mode"][-1] == "aided"
