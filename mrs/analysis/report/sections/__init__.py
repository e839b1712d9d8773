"""The report's sections, in order. Each adds nothing if the drive has nothing for it."""

from datetime import UTC, datetime

from mrs.analysis.page.document import Page
from mrs.analysis.report.run import Run
from mrs.analysis.report.sections.estimator import add_innovations, add_learned
from mrs.analysis.report.sections.scene import add_scene
from mrs.analysis.report.sections.solution import add_errors, add_findings, add_motion, add_roads
from mrs.analysis.report.sections.timeline import add_timeline
from mrs.table import row_count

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
