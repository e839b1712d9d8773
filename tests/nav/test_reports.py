import numpy as np
import pymap3d
import pytest

from mrs.analysis.solve import solution_table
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
