import json

import numpy as np
import pymap3d
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from harness.support import mrs, shared
from mrs.analysis.compare import during, errors, fit_offsets, summarise
from mrs.cli.main import main
from mrs.errors import InputError
from mrs.logs.tables.reader import read_table
from mrs.logs.tables.writer import write_table
from mrs.table import take_rows
from mrs_messages.fields import ATTITUDE, POSITION, VELOCITY

ARM_M = (1.2, -0.4, -0.9)


def circling(rate_hz, *, arm_m=(0, 0, 0), late_s=0.0, start_s=0.0, origin=(48.0, 11.0, 500.0)):
    """A point of a body that drives round a circle at changing speed, rolling as it goes."""

    def motion(t):
        angle = 0.2 * t + 0.5 * np.sin(0.3 * t)
        euler = np.column_stack([angle, 0.05 * np.cos(t), 0.1 * np.sin(t)])
        centre = 40 * np.column_stack([np.sin(angle), 1 - np.cos(angle), 0 * t])
        return centre + Rotation.from_euler("ZYX", euler).apply(arm_m), np.degrees(euler)

    t = np.arange(start_s, 60, 1 / rate_hz)
    ned, euler = motion(t)
    velocity = (motion(t + 1e-4)[0] - motion(t - 1e-4)[0]) / 2e-4
    names = ["time_s", *POSITION, *VELOCITY, *ATTITUDE[::-1]]
    columns = [
        t + late_s,
        *pymap3d.ned2geodetic(*ned.T, *origin),
        *velocity.T,
        euler[:, 0] % 360,
        *euler.T[1:],
    ]
    return dict(zip(names, columns, strict=True))


def only(table, *names):
    return {name: table[name] for name in ("time_s", "lat_deg", "lon_deg", *names)}


@pytest.mark.parametrize(
    "origin", [(48.0, 11.0, 500.0), (-16.8, 179.9998, 0.0)], ids=["inland", "antimeridian"]
)
@pytest.mark.parametrize("rates_hz", [(100, 1), (1, 100)])
def test_the_same_motion_at_other_epochs_has_no_error(origin, rates_hz):
    figures = summarise(
        errors(circling(rates_hz[0], origin=origin), circling(rates_hz[1], start_s=0.0137, origin=origin))
    )
    assert figures["samples"] in (59, 60)
    assert max(value for key, value in figures.items() if "_max_" in key) < 1e-3


def test_errors_have_their_signs_and_axes():
    reference = circling(10)
    solution = reference.copy()
    course = np.radians(reference["yaw_deg"])
    north, east = 3 * np.cos(course) - 4 * np.sin(course), 3 * np.sin(course) + 4 * np.cos(course)
    place = [reference[name] for name in ("lat_deg", "lon_deg", "height_m")]
    solution["lat_deg"], solution["lon_deg"], solution["height_m"] = pymap3d.ned2geodetic(
        north, east, 2 + 0 * east, *place
    )
    solution["yaw_deg"] = (reference["yaw_deg"] - 1.5) % 360
    table = errors(solution, reference)
    for name, value in {
        "north_m": north,
        "east_m": east,
        "down_m": 2,
        "along_m": 3,
        "across_m": 4,
        "horizontal_m": 5,
        "yaw_deg": -1.5,
    }.items():
        assert_allclose(table[name], value, atol=1e-3, err_msg=name)


def test_the_figures_are_of_the_size_but_for_the_mean():
    north = np.linspace(-100, 0, 101)
    table = {"time_s": np.arange(101.0), "north_m": north, "east_m": 0 * north, "horizontal_m": -north}
    figures = summarise(table | {"sigma_n_m": np.full(101, 10.0), "sigma_e_m": np.ones(101)})
    assert [figures[f"north_{kind}_m"] for kind in ("mean", "rms", "p95", "max")] == pytest.approx(
        [-50, 3350**0.5, 95, 100]
    )
    assert figures["within_95"] == 25 / 101
    assert "down_rms_m" not in figures and summarise(during(table, 500, 600)) == {"samples": 0}


@pytest.mark.parametrize(
    "names", [("height_m", "vel_n_m_s", "vel_e_m_s", "roll_deg", "pitch_deg", "yaw_deg"), ("height_m",)]
)
def test_a_lever_arm_uses_whichever_attitude_there_is(names):
    figures = summarise(errors(only(circling(100), *names), circling(20, arm_m=ARM_M), offset_m=ARM_M))
    assert figures["horizontal_max_m"] < 1e-3 and figures["down_max_m"] < 1e-3
    assert figures.get("vel_n_max_m_s", 0) < 0.005


@pytest.mark.parametrize("late_s", [0.08, -18.0])
def test_a_time_offset_and_a_lever_arm_are_found(late_s):
    reference = circling(5, arm_m=ARM_M)
    reference["lat_deg"][50:53] += 1e-4
    offset_m, time_offset_s = fit_offsets(circling(100, late_s=late_s), reference, time=True, lever_arm=True)
    assert time_offset_s == pytest.approx(-late_s, abs=1e-3)
    assert_allclose(offset_m, ARM_M, atol=0.01)


def test_gaps_and_rows_with_no_position_are_not_bridged():
    solution = circling(100)
    solution["lat_deg"][:1000] = np.nan
    solution = take_rows(solution, np.abs(solution["time_s"] - 30) > 5)
    table = errors(solution, circling(1, start_s=0.505))
    assert len(table["time_s"]) == 40 and table["horizontal_m"].max() < 1e-3


def test_attitude_is_interpolated_through_the_vertical():
    place = {"lat_deg": np.ones(2), "lon_deg": np.ones(2), "time_s": np.array([0.0, 0.1])}
    solution = place | {
        "roll_deg": np.array([0.0, 180]),
        "pitch_deg": np.array([86.0, 86]),
        "yaw_deg": np.array([0.0, 180]),
    }
    reference = {name: values[:1] for name, values in solution.items()} | {
        "time_s": np.array([0.025]),
        "pitch_deg": np.array([88.0]),
    }
    figures = summarise(errors(solution, reference))
    assert max(figures[f"{name}_max_deg"] for name in ("roll", "pitch", "yaw")) < 0.01


def test_distance_is_right_across_the_pole():
    a, b = (
        {"time_s": np.zeros(1), "lat_deg": np.array([89.9999]), "lon_deg": np.array([lon])}
        for lon in (10.0, -170.0)
    )
    assert errors(a, b)["horizontal_m"][0] == pytest.approx(22.339, abs=0.01)


def test_what_cannot_be_compared_is_explained():
    with pytest.raises(InputError, match=r"share no time: the solution runs from 1000\.000"):
        errors(circling(1, late_s=1000), circling(1))
    with pytest.raises(InputError, match="needs an attitude"):
        errors(only(circling(1)), only(circling(1)), offset_m=ARM_M)
    parked = only(circling(1)) | {"lat_deg": np.ones(60), "lon_deg": np.ones(60)}
    with pytest.raises(InputError, match="hardly moves"):
        fit_offsets(parked, parked, time=True, lever_arm=False)


def test_the_command(tmp_path):
    write_table(a := tmp_path / "a.csv", circling(50, late_s=0.5))
    write_table(b := tmp_path / "b.csv", circling(5, arm_m=ARM_M))
    flags = ("--offset", *ARM_M, "--time-offset", -0.5, "--between", 10, 20, "-o", tmp_path / "errors.csv")
    figures = json.loads(mrs("compare", a, b, "--json", *flags).stdout)
    assert figures["horizontal_rms_m"] <= figures["horizontal_max_m"] < 0.002
    assert figures["samples"] == len(read_table(tmp_path / "errors.csv")["along_m"]) == 51
    assert "1.200 m forward" in mrs("compare", a, b, "--fit", "both").stdout
    assert "an input too" in mrs("compare", a, b, "-o", a, expect=2).stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("a.csv empty.csv --between 1 2", "no row with a position"),
        ("empty.csv a.csv --fit both", "no row with a position"),
        ("a.csv a.csv --offset 1e300 0 0", "--offset: should be within"),
    ],
)
def test_bad_input_is_one_line(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    write_table(tmp_path / "a.csv", circling(1))
    (tmp_path / "empty.csv").write_text("time_s,lat_deg,lon_deg\n")
    assert main(["compare", *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_real_receivers_early_stamps_are_found():
    folder = shared("data/comma-highway-can")
    _, late_s = fit_offsets(
        read_table(folder / "gnss.csv"), read_table(folder / "reference.csv"), time=True, lever_arm=False
    )
    assert late_s == pytest.approx(0.12, abs=0.01)  # as the recording's own notes say
