import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import plotly.graph_objects as go
import pytest

from harness.browser import opened
from harness.support import mrs
from mrs.analysis.report.findings import findings
from mrs.analysis.report.sections import report_page
from mrs.logs.drive import write_drive
from mrs.logs.recording.schema import to_json
from mrs.logs.recording.writer import RecordingWriter
from mrs.sim.city import city_osm
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario
from mrs.sim.settings import Scenario
from mrs.table import take_rows
from mrs_messages import AidStatus, FilterStatus, topics
from tests.analysis.report.runs import FAULTY, run_of, said

NASTY = "<script>alert(1)</script><img src=x onerror=alert(2)><b>%{x}</b>"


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
