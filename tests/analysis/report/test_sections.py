import json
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
from mrs.cli.main import main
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


@pytest.mark.parametrize("duration_s", [29.8, 29.9, 30.3, 299.8])
def test_the_last_frame_is_the_last_row_however_times_round(duration_s):
    run = run_of(simulate(Scenario(start_time_s=5000.2, duration_s=duration_s, imu=False)), estimator="gnss")
    frames_s = report_page(run).figures["scene"]["layout"]["meta"]["frames"]["time"]
    assert frames_s[-1] == pytest.approx(run.track["time_s"][-1] - 5000.2)


def test_the_page_says_how_compare_gives_its_figures(faulty, tmp_path, capsys):
    write_drive(tmp_path, faulty)
    run = run_of(faulty)
    flag = re.search("<code>(--between .*?)</code>", report_page(run).sections[1][1])[1]
    assert main(["process", str(tmp_path), "-o", str(tmp_path / "out.csv")]) == 0
    capsys.readouterr()
    main(["compare", str(tmp_path / "out.csv"), str(tmp_path / "reference.csv"), "--json", *flag.split()])
    figures = json.loads(capsys.readouterr().out)
    assert {key: figures[key] for key in run.figures} == pytest.approx(run.figures, abs=2e-3)


def middle(locator):
    box = locator.bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def test_a_link_a_plot_the_map_and_the_slider_follow_each_other(faulty, tmp_path):
    report_page(run := run_of(faulty)).write(tmp_path / "report.html")
    with opened(tmp_path / "report.html") as browser:
        page = browser.page

        def moment_s():
            return float(page.inner_text("#readout").split()[0])

        page.evaluate("draw(document.getElementById('track')).then(() => null)")
        page.locator("li", has_text="at worst").locator("a").click()
        assert moment_s() == pytest.approx(run.worst_s, abs=0.11)
        ring = page.locator("#track .scatterlayer .trace").last.locator(".point")
        assert middle(page.locator("#track .mark")) == pytest.approx(middle(ring), abs=2)

        page.locator("#errors-1").scroll_into_view_if_needed()
        page.locator("#errors-1.drawn .nsewdrag").first.click()
        page.wait_for_function("Math.abs(document.getElementById('moment').value - 1000) < 10")
        assert middle(page.locator("#errors-1 .mark"))[0] == pytest.approx(
            middle(page.locator("#errors-1 .nsewdrag").first)[0], abs=2
        )

        page.locator("#track").scroll_into_view_if_needed()
        page.mouse.move(*middle(ring))
        page.locator("#track .hovertext").wait_for()
        page.mouse.click(*middle(ring))
        page.wait_for_function(f"Math.abs(document.getElementById('moment').value - {10 * run.worst_s}) < 10")

        before = page.locator("#errors-1 .mark").evaluate("mark => mark.style.left")
        page.locator("#moment").fill("100")
        page.wait_for_function(
            "was => parseFloat(document.querySelector('#errors-1 .mark').style.left) < parseFloat(was)",
            arg=before,
        )
        assert browser.errors == []


def test_on_a_phone_nothing_is_covered_and_a_late_plot_can_reset_its_axes(faulty, tmp_path):
    report_page(run_of(faulty)).write(tmp_path / "report.html")
    with opened(tmp_path / "report.html", width=390, height=800) as browser:
        page = browser.page
        for name in ("track", "errors-1"):
            page.evaluate("name => draw(document.getElementById(name)).then(() => null)", name)
        tools, legend = (page.locator(f"#track .{name}").bounding_box() for name in ("modebar", "legend"))
        assert tools["y"] + tools["height"] <= legend["y"] + 3
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        scene = page.locator("#scene").bounding_box()
        assert scene["width"] > 1.4 * scene["height"]
        assert page.locator("td").first.evaluate("cell => getComputedStyle(cell).overflowWrap") == "normal"
        page.evaluate("Plotly.relayout('errors-1', {'xaxis.range': [100, 160]}).then(() => null)")
        page.locator("#sensors").scroll_into_view_if_needed()
        page.wait_for_function("document.querySelector('#sensors.drawn')?.layout.xaxis.range[0] === 100")
        page.locator("#sensors [data-title='Reset axes']").dispatch_event("click")
        page.wait_for_function("document.getElementById('errors-1').layout.xaxis.range[0] === 0")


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
