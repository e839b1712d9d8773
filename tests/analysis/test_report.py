import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import plotly.graph_objects as go
import pytest

from harness.browser import opened
from harness.support import mrs, shared
from mrs.analysis.page.plots import band, line
from mrs.analysis.report.findings import findings
from mrs.analysis.report.formatting import duration, length, percent, quantity
from mrs.analysis.report.run import solved
from mrs.analysis.report.sections import report_page
from mrs.analysis.report.track import shape_rows
from mrs.logs.drive import read_drive, write_drive
from mrs.logs.recording.schema import to_json
from mrs.logs.recording.writer import RecordingWriter
from mrs.nav.settings import estimator_settings
from mrs.sim.city import city_osm
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario
from mrs.sim.settings import Scenario
from mrs.table import take_rows
from mrs_messages import AidStatus, FilterStatus, topics

NASTY = "<script>alert(1)</script><img src=x onerror=alert(2)><b>%{x}</b>"
FAULTY = Scenario(
    route="city",
    duration_s=200,
    seed=1,
    imu={"time_offset_s": 0.08, "mounting_error_deg": [0, -3, 0]},
    gnss={"outages_s": [[120, 150]], "jumps": [{"window_s": [90, 90.5], "offset_ned_m": [30, 0, 0]}]},
    odometer={"scale": 1.03},
)


def run_of(drive, **keys):
    return solved("test", drive, estimator_settings(keys, "test"))


def said(run):
    return "\n".join(f"{level}: {text} {advice}" for level, text, advice in findings(run)).replace(
        "\u00a0", " "
    )


def figure_in(text, pattern):
    found = re.search(pattern, text)
    assert found, text
    return float(found[1].replace("−", "-"))


@pytest.fixture(scope="module")
def faulty():
    return simulate(FAULTY)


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


@pytest.mark.parametrize(
    ("system", "estimator"),
    [
        ("planar", "planar"),
        ("maps", "maps"),
        ("antenna", "ekf"),
        ("replay", "wheel"),
        ("boat", "ekf"),
        ("beeline", "gnss"),
    ],
)
def test_every_estimator_gets_a_page_that_plotly_accepts(system, estimator, tmp_path):
    page = report_page(run_of(simulate(scenario(system, duration_s=30)), estimator=estimator))
    page.write(tmp_path / "report.html")
    assert {"track", "errors-1", "scene"} <= page.figures.keys()
    assert not re.search(r"\bnan\b", "".join(section for _, section in page.sections))
    for figure in page.figures.values():
        go.Figure(figure)


@pytest.mark.parametrize(
    ("topic", "rows", "words"), [("gps", 1, "no GNSS"), ("gps", 2, "no outage"), ("imu", 50, "")]
)
def test_next_to_nothing_still_gives_a_page(faulty, tmp_path, topic, rows, words):
    run = run_of(
        replace(faulty, tables={topic: take_rows(faulty.tables[topic], slice(rows))}, reference=None)
    )
    report_page(run).write(tmp_path / "report.html")
    assert findings(run) and words in said(run)


def test_the_page_in_a_browser(faulty, tmp_path):
    write_drive(folder := tmp_path / "<img src=x onerror=alert(3)>", faulty)
    name = NASTY.replace("<", "&lt;").replace(">", "&gt;")
    (folder / "roads.osm").write_text(re.sub(r'k="name" v="[^"]*"', f'k="name" v="{name}"', city_osm(FAULTY)))
    assert "lag GNSS" in mrs("report", folder, "-o", tmp_path / "report.html").stdout
    with opened(tmp_path / "report.html") as browser:
        page = browser.page
        page.evaluate("drawAll().then(() => null)")
        assert folder.name in page.inner_text("h1") and NASTY in page.inner_text("#section-roads")
        assert {"aided", "coasting"} <= set(page.locator("#track .legendtext").all_text_contents())

        page.evaluate("Plotly.Fx.hover('track', [{curveNumber: 1, pointNumber: 0}])")
        assert page.text_content("#track .hovertext").replace("\u200b", "") == NASTY

        page.evaluate("Plotly.relayout('errors-1', {'xaxis.range': [100, 160]}).then(() => null)")
        page.wait_for_function("document.getElementById('aids-1').layout.xaxis.range[0] === 100")

        page.locator("#moment").fill("1000")
        page.wait_for_function("document.getElementById('readout').textContent.startsWith('100')")
        reference = faulty.reference
        yaw_deg = reference["yaw_deg"][np.searchsorted(reference["time_s"], 100)]
        east, north = page.evaluate(
            "(({x, y}) => [x[0], y[0]])(document.getElementById('attitude').data.at(-1))"
        )
        assert abs((np.degrees(np.arctan2(east, north)) - yaw_deg + 180) % 360 - 180) < 3
        page.click("#play")
        page.wait_for_function("document.getElementById('moment').value > 1000")
        assert browser.errors == browser.foreign == []


def test_a_recording_gets_a_dated_report(tmp_path):
    fixes = simulate(Scenario(duration_s=20, imu=False, start_time_s=1_710_504_000)).stream("gps")
    with closing(RecordingWriter(tmp_path / "run.mcap", [topics.GPS])) as writer:
        for fix in fixes:
            writer.add_json(fix.time_s, "gps", to_json(fix))
    assert "no outage" in mrs("report", "run.mcap", cwd=tmp_path).stdout
    assert "2024-03-15 12:00:00 UTC" in (tmp_path / "report.html").read_text("utf-8")


def test_the_output_must_be_a_page(tmp_path):
    assert ".html" in mrs("report", tmp_path, "-o", tmp_path / "imu.csv", expect=2).stderr


def test_thinning_keeps_peaks_gaps_and_corners():
    time = np.arange(1_000_000) / 100
    values = np.sin(time)
    values[[123_457, 765_433]] = 9, -7
    values[500_000:500_002] = np.nan
    drawn = line(time, values, "")
    assert len(drawn["y"]) < 6000 and (np.nanmax(drawn["y"]), np.nanmin(drawn["y"])) == (9, -7)
    assert np.isnan(drawn["y"]).sum() == 1
    assert band(time, 0.0, np.abs(values), "")["y"].max() == 9
    track = np.array([np.minimum(time, 3333.33), np.maximum(time, 3333.33) + 50 * (values == -7)])
    rows = shape_rows(track, 2000)
    assert len(rows) <= 2000 and {333_333, 765_433} <= set(rows)


def test_words():
    assert [duration(s) for s in (0.08, 9.96, 119.7, 420, 3599.9, 36_060)] == [
        "80 ms",
        "10.0 s",
        "120 s",
        "7 min",
        "1 h",
        "10 h 1 min",
    ]
    assert [length(m) for m in (0.034, 0.13, 344, 2700, np.nan)] == [
        "3.4 cm",
        "0.13 m",
        "344 m",
        "2.7 km",
        "–",
    ]
    assert [percent(share)[:-2] for share in (0, 1e-6, 0.86, 0.99999, 1)] == ["0", "0.1", "86", "99.9", "100"]
    assert quantity("ins_error_vel_n_m_s")[1:3] == ("n", "m/s")


def test_an_aid_and_a_state_of_any_name_are_shown(faulty, tmp_path):
    statuses = [
        FilterStatus(
            time_s=n,
            mode="aided",
            aids={"baro": AidStatus(time_s=n, innovation=[0.5], variance=[1], fused=n, rejected=n)},
            learned={"baro_bias_pa": 12.0, "sigma_baro_bias_pa": 0.5, "hull_drag": 3.0},
        )
        for n in range(1, 9)
    ]
    run = replace(run_of(faulty, estimator="gnss"), statuses=statuses)
    report_page(run).write(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(f"<td>{cell}</td>" in page for cell in ("Baro", "Baro bias, Pa", "12.00 ± 0.50", "Hull drag"))
    assert "rejected 8 of 16 baro measurements" in said(run)
