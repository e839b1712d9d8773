import numpy as np
import pytest

from mrs.analysis.verdict import FaultTime, VerdictSummary
from mrs.table import take_rows

ROWS = [
    (0, "degraded", "no_heading", 0),
    (1, "good", "", 0),
    (2, "good", "", 0),
    (3, "unusable", "lost compass", 2),
    (4, "degraded", "compass", 2),
    (5, "good", "", 0),
    (6, "good", "", 0),
    (7, "degraded", "compass", 0),
    (8, "good", "", 1),
]
TABLE = {
    name: np.array(cells, object if isinstance(cells[0], str) else float)
    for name, cells in zip(
        ("time_s", "health", "faults", "reset_count"), zip(*ROWS, strict=True), strict=True
    )
}


def summed(*tables):
    summary = VerdictSummary()
    for table in tables:
        summary.add(table)
    return summary


@pytest.mark.parametrize("cut", range(len(ROWS) + 1))
def test_a_solution_may_be_cut_anywhere(cut):
    summary = summed(take_rows(TABLE, slice(cut)), take_rows(TABLE, slice(cut, None)))
    assert summary.shares == {"good": 4 / 8, "degraded": 3 / 8, "unusable": 1 / 8}
    assert summary.faults == {
        "no_heading": FaultTime(0, 1),
        "lost": FaultTime(3, 1, unusable_s=1),
        "compass": FaultTime(3, 3),
    }
    assert summary.resets == 2


def test_an_hour_with_no_rows_is_not_an_hour_of_good_health():
    assert summed(TABLE | {"time_s": TABLE["time_s"] + 3600 * (TABLE["time_s"] > 1)}).shares["good"] == 8 / 12


def test_one_row_has_a_verdict_and_none_has_none():
    assert summed(take_rows(TABLE, slice(1))).shares["degraded"] == 1
    assert (
        summed().sentence() == summed({"time_s": np.zeros(2)}).sentence() == "There is no position to judge."
    )


def test_the_time_with_no_report_is_told():
    rows = {"health": np.full(4, "good", object), "faults": np.full(4, "", object)}
    assert (
        summed(rows | {"time_s": np.array([0.0, 1, 46, 47])}).sentence().endswith("For 45 s there was none.")
    )
