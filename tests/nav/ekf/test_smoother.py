import numpy as np

from mrs.analysis.compare import during, errors, summarise
from mrs.analysis.solve import Solver, cut_at
from mrs.nav.ekf import engine, smoother
from mrs.nav.ekf.settings import EkfSettings
from mrs.table import concatenate
from tests.nav.ekf.drives import Run, simulated


def test_the_smoother_covers_the_stretch_before_alignment_and_bridges_an_outage():
    drive = simulated(150, heading_deg=200, gnss={"outages_s": [(90, 120)]})
    forward, smoothed = Run(drive), Run(drive, smooth=True)
    assert smoothed.worst("yaw_deg", 0.5, 10) < 0.7 < forward.worst("yaw_deg", 0.5, 10)
    assert smoothed.worst("horizontal_m") < min(0.4, forward.worst("horizontal_m") / 2)
    assert summarise(during(errors(smoothed.table, drive.reference), 90, 120))["within_95"] > 0.9
    assert smoothed.at("sigma_n_m", 119) < forward.at("sigma_n_m", 119) / 5


def test_a_smoother_short_of_memory_gives_nearly_the_same(monkeypatch):
    drive = simulated(400, {"rate_hz": 20}, gnss={"rate_hz": 1, "outages_s": [(100, 130)]})
    whole = Run(drive, smooth=True).table
    monkeypatch.setattr(engine, "PAGE_LINES", 2000)
    monkeypatch.setattr(smoother, "MAX_BYTES", 25_000_000)
    solver = Solver(drive.vehicle, EkfSettings(), smooth=True)
    pieces = concatenate(list(solver.tables(cut_at(drive, range(10, 400, 10)))))
    assert 0 < errors(pieces, whole)["horizontal_m"].max() < 0.1


def test_a_pooled_state_that_is_used_again_carries_nothing_from_one_stop_to_the_next():
    drive = simulated(500, gnss={"outages_s": [(40, 501)]}, odometer={})
    forward, smoothed = Run(drive), Run(drive, smooth=True)
    standing = np.hypot(drive.reference["vel_n_m_s"], drive.reference["vel_e_m_s"]) < 1e-6
    assert np.count_nonzero(np.diff(standing.astype(int)) > 0) > 2  # more stops than the pool has states
    assert smoothed.worst("yaw_deg", 40) < 1.2 * forward.worst("yaw_deg", 40)
    sigmas = (during(run.table, 40, 500)["sigma_yaw_deg"] for run in (smoothed, forward))
    assert (next(sigmas) < 1.02 * next(sigmas)).all()
