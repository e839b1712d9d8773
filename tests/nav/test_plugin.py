import json
import math
import sys

import pandas as pd
import pytest

from harness.live import reports_until_the_end, running
from harness.manual import save_class
from harness.support import ROOT, mrs
from mrs import Estimator
from mrs.config.vehicle import Vehicle
from mrs.nav.settings import estimator_settings
from mrs_messages import GnssFix, PositionReport


class Careless(Estimator):
    def update(self, fix):
        return PositionReport(time_s=fix.time_s, mode="aided", lat_deg=fix.hdop or math.nan, lon_deg=7)


def test_the_manuals_estimator_gives_the_same_reports_live_and_offline(tmp_path, short_drive):
    name = save_class("plugins.md", "Smooth", tmp_path)
    text = (ROOT / "deploy/replay.toml").read_text().replace('estimator = "ekf"', "")
    path = tmp_path / "mine.toml"
    path.write_text(
        text.replace("[components.filter]", f"[components.filter]\nestimator = '{name}'\ngain = 1")
    )
    mrs(
        "process",
        short_drive,
        "--filter",
        name,
        "--set",
        "components.filter.gain=1",
        "-o",
        "s.csv",
        cwd=tmp_path,
    )
    arguments = "--drive", short_drive, "--speed", 30, "--set", "system.process=all"
    with running(path, *arguments, wait=False) as system:
        live = pd.DataFrame(reports_until_the_end(system))
    offline, fixes = pd.read_csv(tmp_path / "s.csv"), pd.read_csv(short_drive / "gnss.csv")
    assert offline.lat_deg.to_numpy() == pytest.approx(fixes.lat_deg, abs=1e-9)
    assert set(offline.health) == {"good"}
    for column in ("time_s", "local_n_m", "protection_m"):
        assert live[column].to_numpy()[-100:] == pytest.approx(offline[column][-100:], abs=1e-3)


def test_it_goes_on_from_a_snapshot(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    settings = estimator_settings({"estimator": save_class("plugins.md", "Smooth", tmp_path)}, tmp_path / "x")
    first, second = settings.create(Vehicle()), settings.create(Vehicle())
    first.feed(GnssFix(time_s=1, lat_deg=45, lon_deg=7))
    second.restore(json.loads(json.dumps(first.snapshot())), same_run=True)
    (report,) = second.feed(GnssFix(time_s=2, lat_deg=45.00002, lon_deg=7))
    assert report.lat_deg == pytest.approx(45.00001, abs=1e-9)


def test_a_report_with_no_place_is_dropped_and_one_with_no_sigmas_is_unusable():
    estimator = estimator_settings({"estimator": f"{__name__}:Careless"}, "test").create(Vehicle())
    assert estimator.feed(GnssFix(time_s=1, lat_deg=45, lon_deg=7)) == []
    (report,) = estimator.feed(GnssFix(time_s=2, lat_deg=45, lon_deg=7, hdop=1))
    assert (report.health, estimator.status().dropped) == ("unusable", {"position_invalid": 1})
