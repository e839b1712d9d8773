"""The integrity campaign's own list and scoring. How well the filter does is tested elsewhere."""

import json
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.integrity import main
from harness import campaign
from harness.campaign import NO_FAULT, PLANS, Outcome, Run, figures, judged
from harness.support import MRS, shared
from mrs.analysis.solve import solution_table
from mrs.logs.drive import Drive, read_drive, write_drive
from mrs.nav.math.earth import displaced
from mrs.sim.faults import FAULTS
from mrs.table import take_rows

TIME_S = np.arange(100.0)
ONES = np.ones(100)
TRUTH = {"time_s": TIME_S, "lat_deg": 45 * ONES, "lon_deg": 180 * ONES, "yaw_deg": 359 * ONES}


def scored(east_m, *, reference=TRUTH, rows=slice(None), **columns):
    """Of a solution that is this far east of the truth, with a bound of 2 m."""
    lat_deg, lon_deg, _ = displaced((TRUTH["lat_deg"], TRUTH["lon_deg"], 0.0), (0.0, east_m * ONES, 0.0))
    solution = TRUTH | {"lat_deg": lat_deg, "lon_deg": lon_deg, "protection_m": 2 * ONES}
    solution |= {"mode": np.full(100, "aided"), "sigma_yaw_deg": ONES} | columns
    epochs = judged(take_rows(solution, rows), Drive(None, {"gps": TRUTH}, reference))
    return figures([Outcome(Run("town", NO_FAULT, 0), epochs, None)])


def test_epochs_beyond_the_bound_are_counted_with_and_without_a_warning():
    health = np.array(["unusable"] * 5 + ["degraded"] * 5 + ["good"] * 90, dtype=object)
    found = scored(np.where(TIME_S < 20, 3, 1), health=health)
    expected = {"beyond": 0.2, "unwarned": 0.75, "misleading": 0.15, "alarm": 0.1, "worst_ratio": 1.5}
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_fixes_that_stand_in_for_truth_are_allowed_twice_their_sigma():
    assert scored(9.0, reference=None)["beyond"] == 0  # 2 × 2.5 m × √2 and the bound make 9.07 m
    assert scored(9.1, reference=None)["beyond"] == 1


def test_yaw_counts_only_once_aligned():
    mode, yaw_deg = np.where(TIME_S < 50, "aligning", "coasting"), np.where(TIME_S < 60, 4.1, 3.9)
    assert scored(0, mode=mode, yaw_deg=yaw_deg)["yaw_beyond"] == pytest.approx(0.2)


def test_epochs_with_no_solution_are_not_passed_as_good():
    found = scored(3, rows=TIME_S >= 40)
    assert (found["reported"], found["beyond"]) == (0.6, 1)
    assert scored(3, rows=slice(0))["reported"] == 0


def test_every_fault_has_runs_on_simulated_drives_and_a_subset_has_them_all():
    listed = campaign.runs()
    assert PLANS.keys() == FAULTS.keys() | {NO_FAULT}
    assert {run.fault for run in campaign.subset(listed, len(PLANS))} == PLANS.keys()
    assert set(campaign.subset(listed, 30)) < set(campaign.subset(listed[::-1], 60))


def test_the_takes_of_a_drive_go_through_the_sizes():
    faults = [Run("town", "gnss_jump", take).faults()[0] for take in range(campaign.TAKES)]
    assert sorted(fault.size for fault in faults) == list(PLANS["gnss_jump"].sizes)
    assert len({fault.start_s for fault in faults}) == campaign.TAKES


def test_a_code_counts_as_named_only_once_its_fault_has_begun(monkeypatch):
    run = Run("town", "gnss_frozen", 0)
    solution = solution_table(run.clean())
    begun = solution["time_s"] >= run.faults()[0].start_s
    for rows, named in ((begun, True), (~begun, False)):
        codes = {"faults": np.where(rows, "lost gnss_frozen", "lost").astype(object)}
        monkeypatch.setattr(campaign, "solution_table", lambda *_, codes=codes, **__: solution | codes)
        assert campaign.outcome(run).named is named


def test_a_run_can_be_repeated_alone_and_saved(tmp_path, capsys):
    run = Run("town", "gnss_jump", 1)
    assert main(["--run", str(run), "--save", str(tmp_path / "drive")]) == 0
    assert "| gnss_jump |" in capsys.readouterr().out
    saved = read_drive(tmp_path / "drive").tables["gps"]
    assert saved["lat_deg"] == pytest.approx(run.faulty().tables["gps"]["lat_deg"], abs=1e-8)


def test_with_the_recordings_there_are_over_a_thousand_runs():
    assert len(campaign.runs(shared("data"))) > 1000


def test_the_scoring_agrees_with_an_independent_script(tmp_path):
    script, run = shared("tools/score_trust.py"), Run("kitti", "gnss_multipath", 1, shared("data"))
    write_drive(tmp_path, run.faulty())
    command = [sys.executable, script, tmp_path, "--mrs", " ".join(MRS)]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    ours = figures([campaign.outcome(run)])
    assert ours["beyond"] == pytest.approx(theirs["outside"], abs=0.01)
    assert ours["yaw_beyond"] == pytest.approx(theirs["yaw_outside"], abs=0.01)
    assert ours["error_max_m"] == pytest.approx(theirs["error_max_m"], rel=0.01)
    assert ours["bound_median_m"] == pytest.approx(theirs["bound_median_m"], rel=0.01)
