"""The report's sections. Each adds nothing if the drive has nothing for it."""

from collections import defaultdict
from datetime import UTC, datetime
from typing import Any

import numpy as np

from mrs.analysis.compare import figure_rows
from mrs.analysis.formatting import (
    capital,
    duration,
    fixed,
    length,
    number,
    percent,
    quantity,
    spoken,
    with_sigma,
)
from mrs.analysis.page.document import Page, table, tag
from mrs.analysis.page.plots import AXIS_COLOURS, BINS, RED, Panel, Trace, band, dots, line, longest_spans
from mrs.analysis.report.run import Outage, Run, Span
from mrs.analysis.report.summary import HEALTH_COLOURS, add_findings
from mrs.analysis.report.track import MODE_COLOURS, add_scene
from mrs.analysis.series import Array, change_rows, column, robust_sigma
from mrs.table import Table, row_count

MAX_ROADS = 15
BANDED = {
    "north_m": "sigma_n_m",
    "east_m": "sigma_e_m",
    "down_m": "sigma_d_m",
    "yaw_deg": "sigma_yaw_deg",
    "roll_deg": "sigma_roll_deg",
    "pitch_deg": "sigma_pitch_deg",
}

EDGE_SIGMAS = 6

MAX_OUTAGES = 15


YEAR_2000_S, YEAR_2200_S = 946_684_800, 7_258_118_400


def report_page(run: Run) -> Page:
    start_s = run.span[0]
    when = f"From time_s {start_s:.2f}"
    if YEAR_2000_S < start_s < YEAR_2200_S:
        when = f"{datetime.fromtimestamp(start_s, UTC):%Y-%m-%d %H:%M:%S} UTC"
    facts = [when, run.method]
    if row_count(run.track):
        facts.insert(1, f"{run.track['lat_deg'][0]:.5f}°, {run.track['lon_deg'][0]:.5f}°")
    page = Page(f"Drive report: {run.name}", "  ·  ".join(filter(None, facts)))
    add_findings(page, run)
    if row_count(run.track):
        for add in (add_errors, add_motion, add_scene):
            add(page, run)
    for add in (add_innovations, add_learned, add_timeline, add_roads):
        add(page, run)
    return page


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
            " Time without fixes is shaded." if run.axis.shaded_s else "",
            " Click to mark a moment here, on the map and in the 3D view."
            " Drag to zoom in, and double-click to zoom out.",
        ),
        run.axis.columns(page, "horizontal", [_horizontal(time, errors)]),
        run.axis.columns(page, "errors", panels),
        table(("", "Mean", "RMS", "95 %", "Largest"), rows),
        _left_out(run),
    )


def _horizontal(time: Array, errors: Table) -> Panel:
    """The protection radius may dwarf the error, so the error sets the scale."""
    bound = line(time, column(errors, "protection_m"), "bound", AXIS_COLOURS[1])
    view = {"range": [0, max(2 * errors["horizontal_m"].max(), 0.01)]}
    return Panel("Horizontal, m", [bound, line(time, errors["horizontal_m"], "error")], view)


def _left_out(run: Run) -> str:
    if run.aligned_s is None or run.aligned_s <= run.track["time_s"][0]:
        return ""
    text = (
        f"These figures leave out the {duration(run.aligned_s - run.span[0])} before the filter was aligned."
    )
    if not run.reference_errors:
        return tag("p", text)
    flag = f"--between {run.figures['start_s'] - 5e-4:z.4f} {run.figures['end_s'] + 5e-4:z.4f}"
    return tag("p", text, " Plain mrs compare counts them; it gives the same with ", tag("code", flag), ".")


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


def add_innovations(page: Page, run: Run) -> None:
    panels, rows = [], []
    whole = run.axis(np.array(run.span))
    for name, aid in run.aids.items():
        # Of an aid's axes, the one farthest out.
        size = np.nan_to_num(np.abs(aid.sigmas))
        worst = aid.sigmas[np.arange(len(size)), size.argmax(axis=1)] if size.size else np.array([])
        traces = [band(whole, 0.0, np.full(2, 2.0), "± 2 σ")]
        traces.append(
            dots(run.axis(aid.time_s), worst.clip(-EDGE_SIGMAS, EDGE_SIGMAS), "innovation", AXIS_COLOURS[0])
        )
        if len(marks := run.axis(aid.rejections_s)):
            mark = dots(marks, np.full(len(marks), EDGE_SIGMAS + 1.2), "rejected", RED, "x", 6)
            traces.append(mark | {"hovertemplate": "at %{x:.2~f} s"})
        axis = {"range": [-EDGE_SIGMAS - 0.5, EDGE_SIGMAS + 2.2], "tickvals": [-6, -2, 2, 6]}
        label = capital(spoken(name))
        panels.append(Panel(f"{label}, σ", traces, axis))
        known = np.abs(aid.sigmas[np.isfinite(aid.sigmas)])
        spread = [number(robust_sigma(known), 2), number(known.max(), 2)] if len(known) else ["–", "–"]
        rows.append([label, f"{aid.fused:,}", f"{aid.rejected:,}", percent(aid.share_rejected), *spread])
    if panels:
        about = (
            "How far each measurement lay from the filter's prediction, in sigmas, sampled about once a"
            " second. A spread near 1 means that the noise is as the filter assumes. The band is two sigmas,"
            " points beyond six are drawn at six, and a red cross marks a rejection."
        )
        header = ("Aid", "Used", "Rejected", "Share rejected", "Spread, σ", "Largest, σ")
        page.section(
            "Innovations", tag("p", about), table(header, rows), run.axis.columns(page, "aids", panels)
        )


def add_learned(page: Page, run: Run) -> None:
    learned, time = run.learned, run.axis(run.learned["time_s"])
    groups: dict[str, list[str]] = defaultdict(list)
    for key in learned:
        if key != "time_s" and not key.startswith("sigma_"):
            title, _, unit, _ = quantity(key)
            groups[f"{capital(title)}, {unit}".removesuffix(", ")].append(key)
    panels, rows = [], []
    for title, keys in groups.items():
        bands, lines, cells, settled = [], [], [], []
        for index, key in enumerate(keys):
            _, axis, _, factor = quantity(key)
            colour = _colour(axis, index)
            values, sigmas = learned[key] * factor, column(learned, f"sigma_{key}") * factor
            bands.append(band(time, values, 2 * sigmas, axis or title, colour, BINS // 5))
            lines.append(line(time, values, axis or title, colour, BINS // 2))
            known = np.flatnonzero(np.isfinite(values))
            if len(known):
                value, sigma = values[known[-1]], sigmas[known[-1]]
                cells.append(f"{axis} {with_sigma(value, sigma)}".strip())
                settled += [values[known], value + np.nan_to_num(sigma) * np.array([-3, 3])]
        # The first sigmas are wide enough to flatten all that follows.
        shown = np.concatenate(settled or [np.zeros(1)])
        low, high = float(shown.min()), float(shown.max())
        view = {"range": [low - (high - low) / 10, high + (high - low) / 10]} if high > low else {}
        panels.append(Panel(title, bands + lines, view))
        rows.append([title, *cells[:3], *[""] * (3 - len(cells))])
    if panels:
        about = "What the filter learned about its sensors, in the vehicle's axes. The bands are two sigmas."
        page.section(
            "Calibration",
            tag("p", about),
            run.axis.columns(page, "learned", panels),
            table(("At the end, with one sigma", "", "", ""), rows),
        )


def _colour(axis: str, index: int) -> str:
    """x, y and z have the same colours in every plot; other axes take the rest in turn."""
    if axis in ("x", "y", "z"):
        return AXIS_COLOURS["xyz".index(axis)]
    return AXIS_COLOURS[(3 + index) % len(AXIS_COLOURS) if axis else -1]


def add_timeline(page: Page, run: Run) -> None:
    if not run.streams:
        return
    traces, rows = [], []
    for label, held, colours in (
        ("Health", run.spans("health"), HEALTH_COLOURS),
        ("Mode", run.modes, MODE_COLOURS),
    ):
        traces += [
            _bars(run, label, held[word], spoken(word), colour)
            for word, colour in colours.items()
            if word in held
        ]
    for stream in run.streams.values():
        label, longest = capital(stream.name), "–"
        traces.append(_bars(run, label, [(stream.times_s[0], stream.times_s[-1])], "samples", "#c3cbd6"))
        if stream.gaps:
            traces.append(_bars(run, label, stream.gaps, "gap", RED))
            longest = duration(max(b - a for a, b in stream.gaps))
        rate_hz = number(1 / stream.step_s)
        rows.append([label, f"{len(stream.times_s):,}", rate_hz, f"{len(stream.gaps):,}", longest])
    figure = run.axis.stack([Panel("", traces, {"autorange": "reversed", "dtick": 1})], legend=True)
    figure["layout"] |= {"barmode": "overlay", "bargap": 0.35, "shapes": [], "height": 160 + 32 * len(rows)}
    figure["layout"]["yaxis"]["domain"] = [0, 1]
    page.section(
        "Outages and gaps",
        page.figure("sensors", figure),
        table(("Sensor", "Samples", "Rate, Hz", "Gaps", "Longest gap"), rows),
        _outage_table(run, run.outages, "GNSS outage"),
        _outage_table(run, run.withheld, "Withheld"),
    )


def _bars(run: Run, label: str, spans: list[Span], name: str, colour: str) -> Trace:
    longest = longest_spans(spans, BINS)
    start_s, end_s = np.array(longest).T
    return {
        "type": "bar",
        "orientation": "h",
        "y": [label] * len(longest),
        "base": run.axis(start_s).tolist(),
        "x": end_s - start_s,
        "text": [f"{duration(b - a)} from {run.axis.words(a)}" for a, b in longest],
        "textposition": "none",
        "hovertemplate": "%{text}",
        "name": name,
        # The edge keeps a short gap visible.
        "marker": {"color": colour, "line": {"color": colour, "width": 1}},
    }


def _outage_table(run: Run, outages: list[Outage], what: str) -> str:
    longest = longest_spans(((outage.start_s, outage.end_s) for outage in outages), MAX_OUTAGES)
    rows = [
        [
            run.axis.link(outage.start_s),
            duration(outage.end_s - outage.start_s),
            *map(length, (outage.distance_m, outage.error_m, outage.sigma_m)),
        ]
        for outage in outages
        if (outage.start_s, outage.end_s) in longest
    ]
    first = f"{what}, from" if len(rows) == len(outages) else f"{what}, the {len(rows)} longest, from"
    return table((first, "Lasted", "Distance", "Drift", "Own sigma"), rows) if rows else ""
