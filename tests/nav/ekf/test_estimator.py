"""The filter message by message: the same rows as in bulk, late measurements, and restarts."""

import itertools

import numpy as np
import pytest

from mrs.analysis.compare import during, errors
from mrs.analysis.solve import Solver
from mrs.logs.drive import Drive
from mrs.nav.ekf import batch as bulk
from mrs.nav.ekf.settings import EkfSettings
from mrs.table import concatenate, take_rows
from mrs_messages import GnssFix, ImuSample
from tests.nav.ekf.drives import Run, simulated
from tests.nav.ekf.test_faults import without_imu
from tests.nav.feeding import fed, saved


def windows(drive, edges_s):
    for start_s, end_s in itertools.pairwise([-np.inf, *edges_s, np.inf]):
        cut = {
            n: take_rows(t, (t["time_s"] >= start_s) & (t["time_s"] < end_s)) for n, t in drive.tables.items()
        }
        yield Drive(drive.vehicle, cut)


def assert_same(one, other, tolerance=1e-9):
    assert list(one["mode"]) == list(other["mode"])
    for name in one.keys() & other.keys() - {"mode"}:
        np.testing.assert_allclose(one[name], other[name], rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("keys", [{}, {"rate_hz": 7, "withhold_gnss_s": [(40, 50)]}, {"inertial_only": True}])
def test_live_and_bulk_give_the_same_rows_however_the_drive_is_cut(keys):
    drive = without_imu(simulated(70, odometer={}, mag={} if keys else None), 55, 58)
    live = fed(EkfSettings(**keys).create(drive.vehicle), drive.messages())
    assert_same(live, Run(drive, **keys).table)
    pieces = Solver(drive.vehicle, EkfSettings(**keys)).tables(windows(drive, np.arange(0.1, 70, 1.37)))
    assert_same(live, concatenate(list(pieces)))
    assert (live["mode"][-1] == "coasting") == ("inertial_only" in keys)


def test_a_row_depends_only_on_data_up_to_its_time():
    drive = simulated(60)
    for end_s in (5, 13.5, 40):
        early = Run(next(windows(drive, [end_s]))).table
        assert_same(early, take_rows(Run(drive).table, slice(len(early["time_s"]))))


def test_a_smoother_short_of_memory_gives_nearly_the_same(monkeypatch):
    drive = simulated(400, {"rate_hz": 20}, gnss={"rate_hz": 1, "outages_s": [(100, 130)]})
    whole = Run(drive, smooth=True).table
    monkeypatch.setattr(bulk, "TAPE_LINES", 2000)
    monkeypatch.setattr(bulk, "SMOOTHING_BYTES", 25_000_000)
    solver = Solver(drive.vehicle, EkfSettings(), smooth=True)
    pieces = concatenate(list(solver.tables(windows(drive, range(10, 400, 10)))))
    assert 0 < errors(pieces, whole)["horizontal_m"].max() < 0.1


@pytest.mark.parametrize("delay_s", [0.03, 0.5])
def test_late_measurements_are_fused_at_their_own_time_and_hold_no_report_back(delay_s):
    drive = simulated(45, odometer={})
    late = sorted(drive.messages(), key=lambda m: m.time_s + delay_s * (not isinstance(m, ImuSample)))
    estimator, reports = EkfSettings().create(drive.vehicle), []
    for message in late:
        made = estimator.feed(message)
        if isinstance(message, ImuSample) and message.time_s > 1:
            assert [report.time_s for report in made] == [message.time_s]
        reports += made
    last = [message for message in late if isinstance(message, ImuSample)][-1]
    after = last.model_copy(update={"time_s": last.time_s + 0.02})
    in_order = EkfSettings().create(drive.vehicle)
    fed(in_order, drive.messages())
    assert estimator.feed(after) == in_order.feed(after)


def test_a_measurement_too_late_is_counted_and_the_first_is_logged(caplog):
    drive = simulated(10, gnss={"outages_s": [(5, 11)]})
    estimator = EkfSettings().create(drive.vehicle)
    fed(estimator, drive.messages())
    for time_s in (6, 7):
        assert not estimator.feed(GnssFix(time_s=time_s, lat_deg=0, lon_deg=0))
    assert estimator.status().dropped == {"too_late": 2}
    assert caplog.messages == [
        "A measurement came 4.0 s behind the IMU, too late to use: do their clocks agree?"
    ]


@pytest.mark.parametrize("lost_s", [0, 4])
def test_a_restarted_filter_goes_on_from_its_snapshot(lost_s):
    drive = simulated(80, gnss={"rate_hz": 1})
    before, _, after = windows(drive, [60.01, 60.01 + lost_s])
    first, second = (EkfSettings().create(drive.vehicle) for _ in range(2))
    fed(first, before.messages())
    second.restore(saved(first), same_run=True)
    resumed = fed(second, after.messages())
    assert "aligning" not in resumed["mode"]
    error = errors(resumed, drive.reference)
    assert during(error, 61.05 + lost_s, 80)["horizontal_m"].max() < 1
    assert (error["horizontal_m"] < error["protection_m"]).all()
    if not lost_s:
        assert_same(resumed, fed(first, after.messages()))


@pytest.mark.parametrize("step_s", [1e9, -1000])
def test_the_clock_may_step_by_any_amount(step_s):
    drive = simulated(110)
    stepped = (m.model_copy(update={"time_s": m.time_s + step_s * (m.time_s > 50)}) for m in drive.messages())
    table = take_rows(fed(EkfSettings().create(drive.vehicle), stepped), slice(-500, None))
    assert set(table["mode"]) == {"aided"}
    assert errors(table | {"time_s": table["time_s"] - step_s}, drive.reference)["horizontal_m"].max() < 0.2
