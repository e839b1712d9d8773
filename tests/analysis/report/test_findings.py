import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from harness.support import shared
from mrs.analysis.report.findings import findings
from mrs.analysis.report.sections import report_page
from mrs.cli.main import main
from mrs.config.vehicle import Start
from mrs.logs.drive import read_drive, write_drive
from mrs.logs.plausibility import Doubt
from mrs.sim.drive import simulate
from mrs.sim.sensors import body_from_imu
from mrs.sim.settings import Scenario
from mrs.table import take_rows
from mrs_messages.fields import ACCEL, GYRO, POSITION
from tests.analysis.report.runs import run_of, said


def figure_in(text, pattern):
    found = re.search(pattern, text)
    assert found, text
    return float(found[1].replace("−", "-"))


def test_the_faults_that_were_put_in_are_named(faulty):
    text = said(run_of(faulty))
    assert figure_in(text, r"The IMU's stamps lag GNSS by (\d+) ms") == pytest.approx(80, abs=10)
    assert figure_in(text, r"by (\S+)° in pitch") == pytest.approx(-3, abs=0.4)
    assert figure_in(text, r"odometer reads (\S+) % high") == pytest.approx(3, abs=0.3)
    assert figure_in(text, r"GNSS position measurements .* the first at (\d+) s") == pytest.approx(
        90.5, abs=1
    )
    assert "GNSS was out for 30 s from 120 s" in text and "odometer's stamps" not in text


def test_a_sound_drive_has_nothing_to_check(sound):
    run = run_of(sound)
    assert {finding.level for finding in findings(run)} == {"note", "good"}, said(run)


def test_faults_of_the_log_are_named(faulty):
    imu = {name: values.copy() for name, values in faulty.tables["imu"].items()}
    imu["accel_z_m_s2"][5000:5010] = -19.6
    imu["gyro_x_rad_s"][300] = np.nan
    imu = take_rows(imu, np.abs(imu["time_s"] - 170) > 1)
    text = said(run_of(replace(faulty, tables=faulty.tables | {"imu": imu})))
    assert "problem: The IMU fell silent for 2.0 s (at 169 s)" in text
    assert "accel_z clips at 19.6 m/s² in 10 samples, the first at 50 s" in text
    assert "IMU invalid (1)" in text


def test_without_a_reference_the_first_fix_measures_an_outage(faulty):
    drive = replace(faulty, tables={topic: faulty.tables[topic] for topic in ("imu", "gps")})
    known, blind = run_of(drive), run_of(replace(drive, reference=None))
    errors = known.reference_errors
    last_m = errors["horizontal_m"][errors["time_s"] < known.outages[0].end_s - 0.01][-1]
    assert blind.outages[0].error_m == pytest.approx(last_m, abs=0.1)
    assert "agreement, not accuracy" in said(blind)


def test_a_reference_with_no_times_is_passed_over(faulty):
    untimed = {name: values for name, values in faulty.reference.items() if name != "time_s"}
    fixes = {"gps": take_rows(faulty.tables["gps"], slice(50))}
    run = run_of(replace(faulty, tables=fixes, reference=untimed), estimator="gnss")
    assert "check: The reference has no position at the solution's times" in said(run)


def test_a_test_switch_is_not_told_as_an_outage(sound):
    run = run_of(replace(sound, reference=None), withhold_gnss_s=[[60, 80], [500, 600]])
    assert (
        "As a test, fixes were withheld for 20 s from 60 s" in said(run) and 0 < run.withheld[0].error_m < 5
    )
    for text in (said(run), said(run_of(sound, inertial_only=True))):
        assert "withheld" in text and "GNSS was out" not in text and "no outage" not in text


def judged(run, code, health, sentence="Its cause and cure."):
    """The run, as if a monitor had raised this fault from 60 s to 70 s."""
    table = run.solution
    held = (table["time_s"] >= 60) & (table["time_s"] < 70)
    table = table | {
        "health": np.where(held, health, table["health"]),
        "faults": np.where(held, code, table["faults"]),
    }
    last = run.statuses[-1]
    statuses = [*run.statuses[:-1], last.model_copy(update={"advice": last.advice | {code: sentence}})]
    return replace(run, solution=table, statuses=statuses)


@pytest.mark.parametrize(
    ("code", "health", "level"),
    [
        ("imu_mounting", "degraded", "problem"),
        ("clock_offset", "degraded", "problem"),
        ("heading_offset", "degraded", "problem"),
        ("gnss_multipath", "degraded", "check"),
        ("never_heard_of", "unusable", "problem"),
    ],
)
def test_a_fault_comes_first_with_its_sentence_and_nothing_is_good_beside_a_problem(
    sound, code, health, level
):
    text = said(judged(run_of(sound), code, health))
    assert text.startswith(f"{level}: The fault {code} held from 60 s, for 10 s in all. Its cause and cure.")
    assert ("good:" in text) == (level != "problem")


def test_a_fault_that_a_wrong_set_up_brings_on_does_not_blame_a_sensor(sound):
    run = judged(run_of(sound), "gnss_jump", "degraded", "A reflection.")
    assert "A reflection." in said(run)
    assert "A reflection." not in said(replace(run, doubts=[Doubt("imu_mounting", "drive", "it is turned")]))


def test_what_a_monitor_has_named_is_not_said_twice(sound):
    run = replace(run_of(sound), doubts=[Doubt("imu_mounting", "drive", "it is upside down; turn it")])
    assert said(run).startswith("problem: It is upside down. Turn it.")
    assert "upside down" not in said(judged(run, "imu_mounting", "degraded"))


@pytest.mark.parametrize(
    ("negated", "flags"),
    [
        ([*GYRO[1:], *ACCEL[1:]], []),
        (GYRO[2:], []),
        ([], ["--set", "imu.rotation_deg=[0,0,180]"]),
    ],
)
def test_a_wrong_set_up_is_the_first_problem_and_its_symptoms_get_no_advice(
    sound, tmp_path, capsys, negated, flags
):
    imu = sound.tables["imu"] | {name: -sound.tables["imu"][name] for name in negated}
    write_drive(tmp_path, replace(sound, tables=sound.tables | {"imu": imu}))
    assert main(["report", str(tmp_path), "-o", str(tmp_path / "r.html"), *flags]) == 0
    _, first, *_ = capsys.readouterr().out.splitlines()
    assert first.startswith("problem") and re.search("mounting|reversed", first), first
    page = (tmp_path / "r.html").read_text("utf-8").partition("</main>")[0]
    assert "The set-up is wrong" in page and 'class="good"' not in page
    assert not re.search("mrs calibrate|out of line|worse than its sigmas", page)


@pytest.mark.parametrize("rows", [slice(0), slice(None)], ids=["empty", "zeros"])
def test_a_receiver_with_no_fix_is_a_problem(sound, rows):
    fixes = take_rows(sound.tables["gps"], rows)
    fixes |= dict.fromkeys(("lat_deg", "lon_deg"), 0 * fixes["time_s"])
    start = Start(**{name: sound.reference[name][0] for name in (*POSITION, "yaw_deg")})
    vehicle = sound.vehicle.model_copy(update={"start": start})
    run = run_of(replace(sound, vehicle=vehicle, tables=sound.tables | {"gps": fixes}))
    assert said(run).startswith("problem: The receiver gave no fix") and "good:" not in said(run)
    assert "<b>0\u00a0%</b>Time with GNSS" in report_page(run).sections[0][1]


def test_a_drive_that_never_aligns_is_scored_throughout(sound):
    run = run_of(replace(sound, tables={k: take_rows(t, t["time_s"] < 5) for k, t in sound.tables.items()}))
    assert "problem: The filter never finished aligning. The heading is not known" in said(run)
    assert run.figures["end_s"] - run.figures["start_s"] > 4


def test_an_error_beyond_the_bound_is_a_problem(sound):
    moved = sound.reference | {
        "lat_deg": sound.reference["lat_deg"] + 1e-3 * (sound.reference["time_s"] >= 100)
    }
    assert re.search(
        "problem: .* beyond the protection radius .* first at 100 s",
        said(run_of(replace(sound, reference=moved))),
    )


@pytest.mark.parametrize("stated", [[0, 0, 180], [90, 0, 90], [180, 20, -60], [0, 90, 0]])
def test_the_mounting_that_is_advised_is_the_finished_value(stated):
    model = Scenario(duration_s=200, seed=2, imu={"mounting_error_deg": [0, 3, -4], "rotation_deg": stated})
    advised = json.loads(re.search(r"set imu.rotation_deg = (\[.*?\])", said(run_of(simulate(model))))[1])
    error = Rotation.from_euler("ZYX", advised[::-1], degrees=True).inv() * body_from_imu(model.imu)
    assert np.degrees(error.magnitude()) < 0.5


def test_a_yaw_that_the_drive_cannot_confirm_is_mentioned():
    drive = simulate(Scenario(duration_s=12, imu={"rotation_deg": [90, 0, 0]}))
    assert "does not confirm the yaw" in said(run_of(drive))


@pytest.mark.parametrize(("axis", "named"), [("x", True), ("z", False)])
def test_the_height_of_a_cars_lever_arm_is_not_judged(sound, axis, named):
    run = run_of(sound)
    learned = run.statuses[-1].learned | {f"lever_{axis}_m": 0.4, f"sigma_lever_{axis}_m": 0.1}
    run = replace(run, statuses=[run.statuses[-1].model_copy(update={"learned": learned})])
    assert ("lever arm" in said(run)) == named


def test_a_real_receivers_late_velocities_are_found():
    text = said(run_of(read_drive(shared("data/boulder-car-rtk"))))
    # The recording's own notes give about 125 ms, 2 % and 1.3 %.
    assert figure_in(text, r"velocities lag its positions by (\d+) ms") == pytest.approx(125, abs=20)
    assert figure_in(text, r"(\S+) % of the IMU's rows repeat") == pytest.approx(2, abs=0.3)
    assert figure_in(text, r"ravity reads (\S+) % high") == pytest.approx(1.3, abs=0.2)
