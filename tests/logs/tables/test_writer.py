import csv
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrs.logs.solution import SOLUTION_COLUMNS, read_solution
from mrs.logs.tables.reader import read_table
from mrs.logs.tables.writer import decimals, format_rows, format_rows_compiled, table_writer, write_table
from mrs.table import to_messages, to_table
from mrs_messages import GnssFix, ImuSample, PositionReport


@given(st.lists(st.floats(), min_size=1, max_size=8), st.sampled_from([None, 0, 3, 4, 6, 7, 9, 11]))
def test_any_number_is_written_to_its_last_decimal(values, places):
    cells = format_rows([np.array(values)], [places]).decode().split("\n")[:-1]
    for value, cell in zip(values, cells, strict=True):
        if math.isnan(value):
            assert cell == ""
        else:
            error = 0 if places is None else 0.5001 * 10.0**-places
            assert float(cell) == pytest.approx(value, abs=error, rel=4e-16)


@given(st.lists(st.integers(-(10**14), 10**14), min_size=1, max_size=8))
def test_digits_are_as_python_writes_them(numbers):
    expected = [f"{n / 1000:.3f}".rstrip("0").rstrip(".") for n in numbers]
    assert format_rows([np.array(numbers) / 1000], [3]).decode().split() == expected


NUMBERS = st.floats() | st.floats(-1e4, 1e4) | st.integers(-(10**9), 10**9).map(lambda n: n / 2000 - 1e-12)


@settings(max_examples=500)
@given(
    st.lists(st.tuples(NUMBERS, NUMBERS, st.sampled_from(["", "é,", "=1"])), min_size=1), st.integers(0, 11)
)
def test_the_kernel_writes_the_same_bytes(rows, places):
    first, second, texts = zip(*rows, strict=True)
    columns = [np.array(first), np.array(texts, dtype=object), np.array(second), np.arange(len(rows))]
    counts = [places, None, None, 0]
    assert format_rows_compiled(columns, counts) == format_rows(columns, counts)


def test_nothing_that_matters_is_rounded_away(tmp_path):
    table = {
        "time_s": [1752003243.000001],
        "lat_deg": [-0.000000001],
        "gyro_x_rad_s": [4.85e-9],
        "k": [1e-30],
    }
    write_table(tmp_path / "t.csv", {name: np.array(cells) for name, cells in table.items()})
    row = "1752003243.000001,-0.000000001,0.00000000485,1e-30"
    assert (tmp_path / "t.csv").read_text() == f"time_s,lat_deg,gyro_x_rad_s,k\n{row}\n"


def test_every_number_of_a_solution_takes_the_quick_path():
    texts = [name for name in SOLUTION_COLUMNS if decimals(name) is None]
    assert texts == ["mode", "road_name", "health", "faults"]


def test_text_stays_text_in_a_spreadsheet_and_comes_back(tmp_path):
    names = ["=cmd|' /C calc'!A0", "-1+1", "@home", 'Rue "A", 2', "two\nlines", "Straße", "", "12"]
    write_table(tmp_path / "t.csv", {"time_s": np.arange(8.0), "road_name": np.array(names, dtype=object)})
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        cells = [row["road_name"] for row in csv.DictReader(file)]
    assert cells == [f"'{name}" for name in names[:3]] + names[3:]
    assert read_table(tmp_path / "t.csv")["road_name"].tolist() == names


def test_a_failure_leaves_the_old_file(tmp_path):
    (tmp_path / "t.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), table_writer(tmp_path / "t.csv") as append:
        append({"time_s": np.arange(3.0)})
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("t.csv", "old")]


def test_reports_come_back_as_they_were_appended(tmp_path):
    reports = [
        PositionReport(time_s=0.5, mode="aligning"),
        PositionReport(time_s=1.0, mode="aided", lat_deg=-33.5, lon_deg=151.25, reset_count=2),
    ]
    with table_writer(tmp_path / "t.csv", SOLUTION_COLUMNS) as append:
        for report in reports:
            append(to_table([report]))
    solution = read_solution(tmp_path / "t.csv")
    assert tuple(solution) == SOLUTION_COLUMNS
    assert list(to_messages(solution, PositionReport)) == reports


def test_an_empty_cell_is_null_only_where_the_message_allows_it():
    fixes = [GnssFix(time_s=t, lat_deg=1, lon_deg=2) for t in range(5000)]
    fixes.append(GnssFix(time_s=5000, lat_deg=1, lon_deg=2, fix_kind="single", satellites=7))
    assert list(to_messages(to_table(fixes), GnssFix)) == fixes
    (sample,) = to_messages(dict.fromkeys(ImuSample.model_fields, np.array([np.nan])), ImuSample)
    assert math.isnan(sample.gyro_x_rad_s) and sample.temperature_c is None
