"""The size of the report on a ten-hour drive, and how long it takes to open in headless Chromium.

    python -m benchmarks.report [--hours 10] [--keep FILE.html]

The peer is an empty page of the same plotting library, opened in the same run.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

from harness.browser import opened
from mrs.analysis.page.document import Page
from mrs.analysis.report.run import solved
from mrs.analysis.report.sections import report_page
from mrs.logs.importers.osm import read_osm
from mrs.nav.ekf.settings import EkfSettings
from mrs.sim.city import city_osm
from mrs.sim.drive import simulate
from mrs.sim.settings import Scenario


def opening_s(path: Path) -> float:
    """From the start of loading until the first plot is drawn; the best of three."""
    trials = []
    for _ in range(3):
        with opened(path) as browser:
            browser.page.wait_for_selector(".drawn")
            trials.append(browser.page.evaluate("performance.now()") / 1000)
            assert browser.errors == browser.foreign == [], browser
    return min(trials)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=10.0)
    parser.add_argument("--keep", type=Path, help="leave the report here")
    args = parser.parse_args()
    seconds = args.hours * 3600
    outages_s = [[start, start + 60] for start in range(600, round(seconds) - 60, 1200)]
    scenario = Scenario(route="city", duration_s=seconds, gnss={"outages_s": outages_s}, odometer={})
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "roads.osm").write_text(city_osm(scenario, blocks=224))
        drive, report = simulate(scenario), args.keep or folder / "report.html"
        start_s = time.process_time()
        run = solved("long drive", drive, EkfSettings(), roads=read_osm(folder / "roads.osm"))
        report_page(run).write(report)
        cpu_s = time.process_time() - start_s
        peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"{report.stat().st_size / 1e6:.1f} MB,"
            f" solved and written in {cpu_s:.0f} s of CPU and {peak_gb:.1f} GB",
            flush=True,
        )
        empty = Page("empty")
        empty.section("Empty", empty.figure("empty", {"data": [], "layout": {"height": 400}}))
        empty.write(folder / "empty.html")
        ours_s, peer_s = opening_s(report), opening_s(folder / "empty.html")
        print(f"opens in {ours_s:.1f} s: {ours_s / peer_s:.1f} times an empty plot's {peer_s:.1f} s")


if __name__ == "__main__":
    main()
