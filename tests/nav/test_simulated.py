"""The benchmarks on simulated drives in brief, with looser bounds than the medians in the docs."""

import numpy as np
import pytest

from harness import trials
from harness.live import reports_until_the_end, running
from harness.support import mrs
from mrs.logs.solution import read_solution
from mrs.sim.drive import save
from mrs.sim.scenarios import scenario


def test_the_boat_keeps_its_heading_in_a_current_and_rides_out_an_outage():
    runs = [trials.boat(seed) for seed in range(10)]  # one run sees too little of the fixes' wander
    assert np.median([run["aided_over_receiver"] for run in runs]) < 1
    assert np.median([run["heading_rms_deg"] for run in runs]) < 2.5
    assert max(run["outage_max_m"] for run in runs) < 40


def test_the_antennas_attitude_comes_back_through_both_verticals():
    figures = trials.attitude(seed=3)
    assert figures["end_against_start_deg"] < 0.5
    assert figures["worst_against_truth_deg"] < 1.5


def test_a_move_between_stops_is_smoothed_to_centimetres():
    assert trials.move(seed=0)["smoothed_max_m"] < 0.15


def test_a_tactical_imu_holds_a_car_for_three_minutes():
    figures = trials.tactical(seed=0)
    assert figures["1_min_max_m"] < 4
    assert figures["3_min_max_m"] < 17


def test_a_navigation_imu_and_an_odometer_hold_it_for_half_an_hour():
    assert trials.navigation(seed=0)["30_min_max_m"] < 30


def test_the_wheel_gives_one_track_live_and_at_the_radars_triggers(tmp_path):
    drive, triggers, poses = tmp_path / "drive", tmp_path / "triggers.txt", tmp_path / "poses.csv"
    save(scenario("antenna", route="hill", duration_s=12, rest_s=3, odometer={"scale": 1}), drive)
    triggers.write_text("4.003\n8.5\n11.9\n")
    mrs("process", drive, "-o", poses, "--filter", "wheel", "--triggers", triggers)
    offline = read_solution(poses)
    assert offline["time_s"].tolist() == [4.003, 8.5, 11.9]
    assert offline["local_n_m"][-1] == pytest.approx(6.3, abs=0.8)

    wheel = ("--set", "components.filter.estimator=wheel", "--set", "components.odometer.codec=ticks")
    wheel += (
        "--set",
        "components.odometer.port=/dev/ttyUSB1",
        "--set",
        "components.odometer.metres_per_tick=0.001",
    )
    with running("deploy/antenna.toml", "--drive", drive, "--speed", 4, *wheel, wait=False) as system:
        live = [report for report in reports_until_the_end(system) if report["mode"] == "coasting"]
    for name in ("local_n_m", "local_d_m"):
        at_last_trigger = np.interp(11.9, *zip(*((r["time_s"], r[name]) for r in live), strict=True))
        assert at_last_trigger == pytest.approx(offline[name][-1], abs=1e-3)
