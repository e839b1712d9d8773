import csv

import numpy as np
import pytest

from harness.drives import blind_after
from harness.support import shared
from mrs.analysis.compare import during, errors, summarise
from mrs.analysis.solve import solve
from mrs.cli.main import main
from mrs.logs.drive import read_drive
from mrs.logs.importers.osm import read_osm
from mrs.nav.roads.network import RoadNetwork
from mrs.nav.settings import estimator_settings
from mrs.sim.drive import save
from mrs.sim.scenarios import scenario


def coasted(drive, roads, estimator):
    settings = estimator_settings({"estimator": estimator, "rate_hz": 5}, "test")
    table = solve(drive, settings, roads=RoadNetwork(roads) if roads else None).table
    error = during(errors(table, drive.reference), 100, np.inf)
    return summarise(error)["horizontal_rms_m"], during(table, 100, np.inf)


def test_a_real_map_holds_the_ekf_for_five_minutes_and_one_without_the_roads_does_no_harm():
    folder = shared("data/kitti-0028-osm")
    drive, roads = blind_after(read_drive(folder), 100, 0.05), read_osm(folder / "roads.osm")
    (alone_m, _), (aided_m, table) = coasted(drive, None, "ekf"), coasted(drive, roads, "ekf")
    assert aided_m < 6 < alone_m / 2
    driven = set(table["road_id"])
    lacking_m, table = coasted(drive, [road for road in roads if str(road.id) not in driven], "ekf")
    assert lacking_m < 1.1 * alone_m
    assert np.mean(table["on_map"]) < 0.3


@pytest.mark.parametrize("estimator", ["planar", "fuzzy"])
def test_a_simulated_city_holds_the_planar_filters(tmp_path, estimator):
    gnss = {"outages_s": [[100, 999]]}
    drive = save(scenario("planar", duration_s=300, imu=False, gnss=gnss), tmp_path / "city")
    drive.tables["steering"]["steering_wheel_deg"] += 0.2 * (drive.tables["steering"]["time_s"] > 100)
    aided_m, _ = coasted(drive, read_osm(tmp_path / "city/roads.osm"), estimator)
    assert aided_m < 5 < coasted(drive, None, estimator)[0] / 2


def test_a_name_that_looks_like_a_formula_stays_text_in_the_solution(tmp_path):
    save(scenario("planar", duration_s=40, imu={"rate_hz": 20}), folder := tmp_path / "city")
    osm, out = folder / "roads.osm", tmp_path / "out.csv"
    osm.write_text(
        osm.read_text().replace('k="name" v="', 'k="name" v="=1+1, &quot;ß&quot;&#10;'), encoding="utf-8"
    )
    assert main(["process", str(folder), "--filter", "planar", "--roads", str(osm), "-o", str(out)]) == 0
    with out.open(newline="", encoding="utf-8-sig") as file:
        last = list(csv.DictReader(file))[-1]
    assert last["road_name"].startswith('\'=1+1, "ß"')
    assert int(last["road_id"]) in {road.id for road in read_osm(osm)}
    assert 0 < float(last["road_confidence"]) <= 1
