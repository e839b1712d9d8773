from dataclasses import replace

import numpy as np
import pymap3d
import pyproj
import pytest

from mrs.analysis.solve import solution_table
from mrs.config.vehicle import Frame
from mrs.nav.settings import ESTIMATORS, estimator_settings
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario
from mrs.table import take_rows
from tests.nav.feeding import fed, fix, saved, unfiltered

LOCAL = "local_n_m", "local_e_m", "local_d_m"


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("live", [True, False])
def test_every_estimators_local_frame_is_the_tangent_plane_at_its_first_position(estimator, live):
    changes = {"route": "highway", "duration_s": 300, "imu": {"rate_hz": 10}, "odometer": {}}
    drive = simulate(scenario("maps" if estimator == "maps" else "replay", seed=1, **changes))
    settings = estimator_settings({"estimator": estimator}, "test")
    table = fed(settings.create(drive.vehicle), drive.messages()) if live else solution_table(drive, settings)
    table = take_rows(table, ~np.isnan(table["lat_deg"]))
    point = [table[name] for name in ("lat_deg", "lon_deg", "height_m")]
    expected_m = pymap3d.geodetic2ned(*point, *(column[0] for column in point))
    assert np.hypot(*expected_m[:2]).max() > 5000  # where a flat Earth is 2 m off
    np.testing.assert_allclose([table[name] for name in LOCAL], expected_m, atol=1e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("live", [True, False])
def test_every_estimator_agrees_with_pymap3d_at_50_km_and_with_pyproj(estimator, live):
    changes = {"duration_s": 30, "lat_deg": 40.1, "lon_deg": -105.1, "imu": {"rate_hz": 10}, "odometer": {}}
    drive = simulate(scenario("maps" if estimator == "maps" else "replay", **changes))
    frame = Frame(origin=(40.45, -104.7, 1600.0), crs="EPSG:32613")
    drive = replace(drive, vehicle=drive.vehicle.model_copy(update={"frame": frame}))
    settings = estimator_settings({"estimator": estimator}, "test")
    table = fed(settings.create(drive.vehicle), drive.messages()) if live else solution_table(drive, settings)
    placed = ~np.isnan(table["lat_deg"])
    assert set(table["health"][~placed]) <= {"unusable"}
    table = take_rows(table, placed)
    expected_m = pymap3d.geodetic2ned(table["lat_deg"], table["lon_deg"], table["height_m"], *frame.origin)
    assert np.hypot(*expected_m[:2]).min() > 50_000
    np.testing.assert_allclose(
        [table[name] for name in LOCAL], expected_m, atol=1e-6, rtol=0, equal_nan=False
    )
    expected_m = pyproj.Proj(proj="utm", zone=13, ellps="WGS84")(table["lon_deg"], table["lat_deg"])
    np.testing.assert_allclose([table["easting_m"], table["northing_m"]], expected_m, atol=1e-6, rtol=0)


@pytest.mark.parametrize("live", [True, False])
def test_a_frame_of_its_own_is_not_passed_off_as_the_stated_one(live):
    drive = simulate(scenario("antenna", duration_s=5))
    for frame, faults in ((None, ""), (Frame(origin=(40, -105, 0)), "no_position")):
        drive = replace(drive, vehicle=drive.vehicle.model_copy(update={"start": None, "frame": frame}))
        estimator = estimator_settings({}, "test").create(drive.vehicle)
        table = fed(estimator, drive.messages()) if live else solution_table(drive)
        assert np.isfinite([table[name] for name in LOCAL]).all()
        assert set(table["faults"]) == {faults}


def test_a_new_frame_keeps_what_the_filter_has_learned(caplog):
    vehicle = simulate(scenario("replay", duration_s=1)).vehicle
    settings = estimator_settings({}, "test")
    moved = settings.create(vehicle.model_copy(update={"frame": Frame(origin=(40, -105, 0))}))
    moved.restore(saved(settings.create(vehicle)), same_run=False)
    assert "starting cold" not in caplog.text


def test_a_given_start_is_the_origin():
    (report,) = unfiltered({"start": {"lat_deg": 45.3, "lon_deg": 7.1, "height_m": 100}}).feed(fix(0))
    expected_m = pymap3d.geodetic2ned(45.5, 7.25, 148, 45.3, 7.1, 100)
    assert [getattr(report, name) for name in LOCAL] == pytest.approx(expected_m, abs=1e-6)


def test_down_counts_from_the_first_height():
    fixes = [fix(0, height_m=None), fix(1, height_m=10), fix(2, height_m=13), fix(3, height_m=None)]
    np.testing.assert_allclose(fed(unfiltered(), fixes)["local_d_m"], [np.nan, 0, -3, np.nan], atol=1e-6)


@pytest.mark.parametrize(("same_run", "north_m"), [(True, 111.1), (False, 0)])
def test_the_origin_outlasts_a_restart_but_not_the_run(same_run, north_m):
    first, second = unfiltered(), unfiltered()
    first.feed(fix(0))
    second.restore(saved(first), same_run=same_run)
    assert second.feed(fix(1, lat_deg=45.501))[0].local_n_m == pytest.approx(north_m, abs=0.1)


def test_a_restarted_estimator_reports_nothing_older_than_it_did_before():
    first, second = unfiltered(), unfiltered()
    first.feed(fix(10))
    second.restore(saved(first), same_run=True)
    assert fed(second, [fix(9), fix(11)])["time_s"].tolist() == [11]
    assert second.status().dropped == {"position_backwards": 1}
