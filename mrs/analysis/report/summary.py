"""The top of the report: the verdict, the main figures, the findings and the map."""

import re

from mrs.analysis.formatting import duration, length, number, percent
from mrs.analysis.page.document import Html, Page, tag
from mrs.analysis.report.findings import findings
from mrs.analysis.report.rules.faults import is_set_up_wrongly
from mrs.analysis.report.rules.finding import Finding
from mrs.analysis.report.run import Run
from mrs.analysis.report.track import track_figure
from mrs.table import row_count

HEALTH_COLOURS = {"good": "#1a9466", "degraded": "#e6b422", "unusable": "#8f1d17"}


def add_findings(page: Page, run: Run) -> None:
    found = findings(run)
    items = [
        tag(
            "li",
            tag("span", finding.level, class_="badge"),
            tag(
                "div",
                *_linked(run, finding, finding.text),
                tag("small", *_linked(run, finding, finding.advice)),
            ),
            class_=finding.level,
        )
        for finding in found
    ]
    track = page.figure("track", track_figure(run)) if row_count(run.track) else ""
    page.section(
        "Findings",
        _verdict(run, found),
        tag(
            "div",
            *(tag("div", tag("b", value), label) for label, value in _tiles(run).items()),
            class_="tiles",
        ),
        tag("div", tag("ul", *items, class_="findings"), track, class_="columns"),
    )


def _verdict(run: Run, found: list[Finding]) -> Html:
    problems = sum(finding.level == "problem" for finding in found)
    title, sentence = "No problem was found", run.verdict.sentence()
    if is_set_up_wrongly(run):
        title = "The set-up is wrong, so do not rely on this solution"
    elif problems:
        title = "One problem was found" if problems == 1 else f"{problems} problems were found"
    if problems and run.verdict.shares:
        sentence = f"By the filter's own checks, {sentence[0].lower()}{sentence[1:]}"
    bar = [
        tag("i", title=health, style=f"flex-grow:{share:.5f};background:{HEALTH_COLOURS[health]}")
        for health, share in run.verdict.shares.items()
        if share and not is_set_up_wrongly(run)
    ]
    kind = "verdict bad" if problems else "verdict"
    return tag("div", tag("b", title), sentence, tag("div", *bar) if bar else "", id="verdict", class_=kind)


def _tiles(run: Run) -> dict[str, str]:
    whole_s = run.span[1] - run.span[0]
    tiles = {"Duration": duration(whole_s)}
    if row_count(run.track):
        tiles["Distance"] = length(run.travelled_m[-1])
    if "gps" in run.streams:
        tiles["Time with GNSS"] = percent(1 - sum(b - a for a, b in run.outage_spans) / whole_s)
    elif "gps" in run.drive.tables and not run.fixes:
        tiles["Time with GNSS"] = percent(0)
    if run.errors:
        what = "Horizontal error" if run.reference_errors else "From the fixes"
        tiles[f"{what}, RMS"] = length(run.figures["horizontal_rms_m"])
        tiles[f"{what}, largest"] = length(run.figures["horizontal_max_m"])
    if "yaw_rms_deg" in run.figures and run.aligned_s is not None:
        tiles["Heading error, RMS"] = f"{number(run.figures['yaw_rms_deg'], 2)}°"
    return tiles


def _linked(run: Run, finding: Finding, text: str) -> list[str]:
    """The text in parts, with a link for each of the finding's instants, and `commands` as code."""
    links = {run.axis.words(time_s): run.axis.link(time_s) for time_s in finding.times_s}
    parts = re.split(r"((?:(?<=\bat )|(?<=\bfrom ))\d+ s\b|`[^`]+`)", text)
    return [
        tag("code", part[1:-1]) if re.fullmatch("`.+`", part) else links.get(part, part) for part in parts
    ]
