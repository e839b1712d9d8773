import math

import numpy as np
import pytest

import mrs
from mrs.gateways.history import KEPT_REPORTS, History
from mrs.table import to_messages, to_table
from mrs_messages import PositionReport


def history_of(*reports):
    history = History()
    for report in reports:
        history.put(
            report if isinstance(report, PositionReport) else PositionReport(time_s=report, mode="aided")
        )
    return history


def test_poses_are_those_that_the_solution_gives_offline():
    drive = mrs.simulate(
        route="handheld", duration_s=30, lon_deg=180, heading_known=True, imu={"rate_hz": 50}
    )
    solution, history, poses = mrs.solve(drive), History(), []
    for report in to_messages(dict(solution), PositionReport):
        history.put(report)
        if report.time_s > 1:
            poses.append(history.at(report.time_s - 0.513))
    live = to_table(poses)
    offline = solution.at(live["time_s"])
    assert np.ptp(live["lon_deg"]) > 359 and np.ptp(live["yaw_deg"]) > 350
    same_sign = np.sign(sum(live[f"quat_{part}"] * offline[f"quat_{part}"] for part in "wxyz"))
    for name, column in offline.items():
        if column.dtype.kind == "f":
            found = live[name] * same_sign if name.startswith("quat_") else live.get(name, np.nan)
            np.testing.assert_allclose(found, column, atol=1e-9, rtol=0, err_msg=name)
        else:
            assert live[name].tolist() == column.tolist()


def test_a_heading_alone_turns_the_short_way_and_what_either_lacks_is_unknown():
    first = PositionReport(time_s=0, mode="gnss_only", yaw_deg=350, height_m=5)
    pose = history_of(first, PositionReport(time_s=1, mode="aided", yaw_deg=30, pitch_deg=1)).at(0.5)
    assert pose == PositionReport(time_s=0.5, mode="gnss_only", yaw_deg=10)


def test_it_neither_extrapolates_nor_bridges_a_gap():
    history = history_of(*np.arange(0, 12, 0.1), *np.arange(13, 15.01, 0.1))
    assert [history.at(t).time_s for t in (5.15, 11.9, 13, 15)] == [5.15, 11.9, 13, 15]
    assert history.at(15.01) is None and History().at(1) is None
    for time_s, cause in (
        (12.5, "a gap of 1.10 s"),
        (4.9, "run from 5"),
        (18.1, "to 15.000"),
        (math.nan, "at nan"),
    ):
        with pytest.raises(mrs.Refused, match=cause):
            history.at(time_s)


def test_it_forgets_an_old_time_base_and_keeps_only_so_many():
    with pytest.raises(mrs.Refused, match=r"run from 1\.000 to 2\.000"):
        history_of(8, 9, 1, math.inf, 2).at(8.5)
    with pytest.raises(mrs.Refused, match=r"run from 0\.500"):
        history_of(*np.arange(KEPT_REPORTS + 500) / 1000).at(0.4)
