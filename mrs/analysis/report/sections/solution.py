"""The sections on the solution itself: findings and track, errors, motion, and the roads driven."""

from collections import defaultdict
from typing import Any

import numpy as np

from mrs.analysis.arrays import Array, change_rows
from mrs.analysis.compare import figure_rows
from mrs.analysis.page.document import Page, table, tag
from mrs.analysis.page.plots import Panel, band, line
from mrs.analysis.report.findings import findings
from mrs.analysis.report.run import Run
from mrs.analysis.report.track import track_figure
from mrs.analysis.report.words import (
    capital,
    duration,
    fixed,
    length,
    number,
    percent,
)
from mrs.analysis.tracks import column
from mrs.table import row_count

MAX_ROADS = 15
BANDED = {
    "north_m": "sigma_n_m",
    "east_m": "sigma_e_m",
    "down_m": "sigma_d_m",
    "yaw_deg": "sigma_yaw_deg",
    "roll_deg": "sigma_roll_deg",
    "pitch_deg": "sigma_pitch_deg",
}


def add_findings(page: Page, run: Run) -> None:
    tiles = {"Duration": duration(run.span[1] - run.span[0])}
    if row_count(run.track):
        tiles["Distance"] = length(run.travelled_m[-1])
    if "gps" in run.streams:
        tiles["Time with GNSS"] = percent(
            1 - sum(b - a for a, b in run.outage_spans) / (run.span[1] - run.span[0])
        )
    if run.errors:
        what = "Horizontal error" if run.reference_errors else "From the fixes"
        tiles[f"{what}, RMS"] = length(run.figures["horizontal_rms_m"])
        tiles[f"{what}, largest"] = length(run.figures["horizontal_max_m"])
    if "yaw_rms_deg" in run.figures:
        tiles["Heading error, RMS"] = f"{number(run.figures['yaw_rms_deg'], 2)}°"
    items = [
        tag("li", tag("span", level, class_="badge"), tag("div", text, tag("small", advice)), class_=level)
        for level, text, advice in findings(run)
    ]
    track = page.figure("track", track_figure(run)) if row_count(run.track) else ""
    page.section(
        "Findings",
        tag("div", *(tag("div", tag("b", value), label) for label, value in tiles.items()), class_="tiles"),
        tag("div", tag("ul", *items, class_="findings"), track, class_="columns"),
    )


def add_errors(page: Page, run: Run) -> None:
    if not (errors := run.errors):
        return
    time, panels = run.axis(errors["time_s"]), []
    for name, sigma in BANDED.items():
        if name in errors:
            traces = [band(time, 0.0, 2 * column(errors, sigma), "± 2 σ"), line(time, errors[name], "error")]
            panels.append(Panel(capital(name.replace("_m", ", m").replace("_deg", ", °")), traces))
    rows = [
        [f"{capital(label)}, {unit.replace('deg', '°')}", *(fixed(value, 3) for value in values)]
        for label, unit, values in figure_rows(run.figures)
    ]
    about = "The solution minus the reference, inside the filter's own band of two sigmas."
    if not run.reference_errors:
        about = (
            "The drive has no reference, so this is the solution minus the fixes."
            " The band joins the sigmas of both."
        )
    page.section(
        "Errors",
        tag(
            "p",
            about,
            " Outages are shaded." if run.outages else "",
            " Drag to zoom in, and double-click to zoom out.",
        ),
        run.axis.columns(page, "errors", panels),
        table(("", "Mean", "RMS", "95 %", "Largest"), rows),
    )


def add_motion(page: Page, run: Run) -> None:
    track, time = run.track, run.axis(run.track["time_s"])

    yaw = run.yaw_deg % 360
    yaw[np.abs(np.diff(yaw, prepend=yaw[0])) > 180] = np.nan  # no stroke across the plot at north
    from_zero = {"rangemode": "tozero"}
    plots: list[tuple[str, Array, dict[str, Any]]] = [
        ("Speed, m/s", run.speed_m_s, from_zero),
        ("Height, m", column(track, "height_m"), {}),
        ("Protection radius, m", column(track, "protection_m"), from_zero),
        ("Heading, °", yaw, {"range": [-10, 370], "dtick": 90}),
        ("Roll, °", column(track, "roll_deg"), {}),
        ("Pitch, °", column(track, "pitch_deg"), {}),
    ]
    panels = [
        Panel(title, [line(time, values, title)], axis)
        for title, values, axis in plots
        if np.isfinite(values).any()
    ]
    if panels:
        page.section("Motion", run.axis.columns(page, "motion", panels))


def add_roads(page: Page, run: Run) -> None:
    if not run.roads or not row_count(run.track):
        return
    names = np.where(run.track["road_id"] == "", "(off the map)", run.track["road_name"])
    edges = np.r_[0, change_rows(names), len(names) - 1]
    distances_m: dict[str, float] = defaultdict(float)
    for first, metres in zip(edges, np.diff(run.travelled_m[edges]), strict=False):
        distances_m[names[first] or "(no name)"] += metres
    longest = sorted(distances_m.items(), key=lambda pair: -pair[1])[:MAX_ROADS]
    page.section("Roads", table(("Road", "Driven"), [(name, length(metres)) for name, metres in longest]))
