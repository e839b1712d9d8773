"""Runs robot.toml, shows how it goes, and ends it when the mission is done. It takes `mrs run`'s flags."""

import argparse
import math
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from missions import PROGRESS, Progress
from mrs import Client
from mrs_messages import TRUTH, PositionReport, Truth, topics

EVERY_S = 4.0
LINE = "{:>6}  {:>7}  {:>7}  {:>7}  {:>7}  {:<9}  {:>7}  {}"
METRES_PER_DEG = 111_000


def show(elapsed_s: float, report: PositionReport, truth: Truth, progress: Progress) -> None:
    east_deg = (report.lon_deg - truth.lon_deg) * math.cos(math.radians(truth.lat_deg))
    error_m = METRES_PER_DEG * math.hypot(report.lat_deg - truth.lat_deg, east_deg)
    metres = (f"{m:.2f}" for m in (report.local_n_m, report.local_e_m, error_m, report.protection_m))
    print(LINE.format(f"{elapsed_s:.1f}", *metres, report.mode, progress.reached, progress.doing), flush=True)


def watch(client: Client, system: subprocess.Popen) -> bool:
    """Whether the mission was done before the system ended."""
    reports, truths, news = (client.subscribe(topic) for topic in (topics.POSITION, TRUTH, PROGRESS))
    first_s, shown_s, progress, shown, truth = None, -math.inf, None, None, None
    while system.poll() is None:
        with suppress(TimeoutError):
            progress = news.receive(0)
        with suppress(TimeoutError):
            report = reports.receive(1)
            while truth is None or truth.time_s < report.time_s:
                truth = truths.receive(1)
            if progress is None or report.lat_deg is None or truth.time_s != report.time_s:
                continue
            if first_s is None:
                first_s = report.time_s
                print(LINE.format("time s", "north m", "east m", "error m", "bound m", "mode", "reached", ""))
            if progress != shown or report.time_s >= shown_s + EVERY_S:
                shown, shown_s = progress, report.time_s
                show(report.time_s - first_s, report, truth, progress)
            if progress.doing == "done" and truth.speed_m_s == 0:
                return True
    return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listen", default="tcp://127.0.0.1:5555")
    address = parser.parse_known_args()[0].listen
    command = [sys.executable, "-m", "mrs", "run", str(Path(__file__).with_name("robot.toml")), *sys.argv[1:]]
    with subprocess.Popen(command) as system, Client(address) as client:
        try:
            return 0 if watch(client, system) else system.returncode or 1
        except KeyboardInterrupt:
            return 130
        finally:
            system.terminate()


if __name__ == "__main__":
    sys.exit(main())
