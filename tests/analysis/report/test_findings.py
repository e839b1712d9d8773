import re
from dataclasses import replace

import numpy as np
import pytest

from harness.support import shared
from mrs.analysis.report.findings import findings
from mrs.logs.drive import read_drive
from mrs.sim.drive import simulate
from mrs.sim.settings import Scenario
from mrs.table import take_rows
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


def test_a_sound_drive_has_nothing_to_check():
    run = run_of(simulate(Scenario(duration_s=120, seed=2)))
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


def test_withheld_fixes_are_an_outage(faulty):
    outage = run_of(replace(faulty, reference=None), withhold_gnss_s=[[60, 80]]).outages[0]
    assert (outage.start_s, outage.end_s) == pytest.approx((60, 80), abs=0.3) and 0 < outage.error_m < 5


def test_a_real_receivers_late_velocities_are_found():
    text = said(run_of(read_drive(shared("data/boulder-car-rtk"))))
    # The recording's own notes give about 125 ms, 2 % and 1.3 %.
    assert figure_in(text, r"velocities lag its positions by (\d+) ms") == pytest.approx(125, abs=20)
    assert figure_in(text, r"(\S+) % of the IMU's rows repeat") == pytest.approx(2, abs=0.3)
    assert figure_in(text, r"ravity reads (\S+) % high") == pytest.approx(1.3, abs=0.2)
