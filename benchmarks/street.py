"""The figures of street vehicles: python -m benchmarks.street [PART...] [--data FOLDER]"""

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from harness.drives import blind_after, speed_m_s, with_odometer
from harness.scoring import rms, solution, solution_errors
from mrs.analysis.compare import during, errors, summarise
from mrs.analysis.solve import solve
from mrs.analysis.tune.fitting import tune
from mrs.logs.drive import Drive, read_drive
from mrs.logs.importers.osm import read_osm
from mrs.nav.roads.matcher import RoadMatcher
from mrs.nav.roads.network import RoadNetwork
from mrs.nav.settings import estimator_settings
from mrs.sim.city import city_osm
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario
from mrs.table import Table, concatenate, take_rows, to_messages
from mrs_messages import PositionReport

SENSOR_SETS = ("gyro_odometer", "steering_odometer", "gyro_accel", "gyro_two_accels")


def row(*cells: object) -> None:
    print("|", " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def highway(args: argparse.Namespace) -> None:
    """comma-highway-can, without GNSS for its last 30 s."""
    drive = read_drive(args.data / "comma-highway-can")
    end_s = drive.reference["time_s"][-1]
    blind = during(drive.reference, end_s - 30, end_s)
    driven_m = speed_m_s(blind).mean() * 30
    drive.tables["gps"] = during(drive.tables["gps"], 0, end_s - 30)
    header("Sensors", "Error at the end, m", f"% of {driven_m:.0f} m")
    for sensors in SENSOR_SETS:
        error_m = solution_errors(drive, estimator="planar", sensors=sensors)["horizontal_m"][-1]
        row(sensors, error_m, 100 * error_m / driven_m)


def hills(args: argparse.Namespace) -> None:
    """boulder-car-rtk: from 100 s on, each 30 s is withheld once, in three runs."""
    drive = read_drive(args.data / "boulder-car-rtk")
    fixes = drive.tables["gps"]
    drive, first_s = with_odometer(drive, fixes), fixes["time_s"][0]
    starts_s = np.arange(100, fixes["time_s"][-1] - first_s - 40, 30)
    header("Filter", "Sensors", "outage_rms_m", "outage_max_m", "within_95")
    cases = [(name, "gyro_odometer") for name in ("planar", "rules", "fuzzy")]
    for name, sensors in cases + [("planar", sensors) for sensors in SENSOR_SETS[2:]]:
        outages = []
        for run in range(3):
            windows = [(start, start + 30) for start in starts_s[run::3]]
            found = errors(
                solution(drive, estimator=name, sensors=sensors, withhold_gnss_s=windows, rate_hz=20), fixes
            )
            outages += [during(found, first_s + start, first_s + end - 0.01) for start, end in windows]
        worst_m = [outage["horizontal_m"].max() for outage in outages]
        row(name, sensors, rms(worst_m), max(worst_m), summarise(concatenate(outages))["within_95"])


def city(args: argparse.Namespace) -> None:
    """Tuned on one simulated drive with multipath, and scored on three others, which have outages too."""
    outages = {"outages_s": [[start, start + 30] for start in range(120, 600, 120)]}
    training = simulate(scenario("planar", seed=1, duration_s=600, gnss={"outages_s": []}))
    drives = [simulate(scenario("planar", seed=seed, duration_s=600, gnss=outages)) for seed in (2, 3, 4)]

    def figures(tables: list[Table]) -> list[float]:
        pairs = zip(tables, drives, strict=True)
        found = summarise(concatenate([during(errors(t, d.reference), 60, 600) for t, d in pairs]))
        return [found["horizontal_rms_m"], found["horizontal_max_m"], found["within_95"]]

    header("Filter", "RMS, m", "Largest, m", "within_95", "Tuned: RMS, m", "Largest, m", "within_95")
    row("the fixes", *figures([drive.tables["gps"] for drive in drives]), "", "", "")
    for name in ("planar", "rules", "fuzzy", "ekf"):
        settings = estimator_settings({"estimator": name}, "benchmark")
        tuned = tune({"city": training}, settings, evaluations=args.evaluations, jobs=args.jobs)
        cells = []
        for keys in ({}, tuned.keys):
            cells += figures([solution(drive, estimator=name, rate_hz=2, **keys) for drive in drives])
        row(name if tuned.improved else f"{name} (tuning kept the defaults)", *cells)


def tuning(args: argparse.Namespace) -> None:
    """kitti-0028-osm, which has no odometer: `planar` tuned with 40 candidates."""
    drives = {"kitti": read_drive(args.data / "kitti-0028-osm")}
    result = tune(
        drives, estimator_settings({"estimator": "planar"}, "benchmark"), evaluations=40, jobs=args.jobs
    )
    header("Part", "RMS, m", "Largest, m", "within_95", "Tuned: RMS, m", "Largest, m", "within_95")
    for part, (before, after) in (("fitted", result.fitted), ("held out", result.held_out)):
        row(part, *before.values(), *after.values())


def roads(args: argparse.Namespace) -> None:
    """kitti-0028-osm as a consumer IMU: after 100 s, no GNSS, and a yaw gyro that reads 0.05 °/s wrong."""
    folder = args.data / "kitti-0028-osm"
    drive, whole = read_drive(folder), read_osm(folder / "roads.osm")
    labels = solve(drive, estimator_settings({"rate_hz": 5}, "benchmark"), roads=RoadNetwork(whole)).table
    driven = set(take_rows(labels, labels["time_s"] >= 100)["road_name"]) - {""}
    drive = blind_after(drive, 100, 0.05)

    def error_m(drive: Drive, name: str, lacking: set[str] | None) -> float:
        network = None if lacking is None else RoadNetwork([r for r in whole if r.name not in lacking])
        table = solve(
            drive, estimator_settings({"estimator": name, "rate_hz": 5}, "benchmark"), roads=network
        ).table
        return rms(during(errors(table, drive.reference), 100, np.inf)["horizontal_m"])

    header(
        "RMS, m", "No map", "The map", f"Without the {len(driven)} streets driven", "Without any one: worst"
    )
    for label, name, case in (
        ("ekf", "ekf", drive),
        ("planar, gyro and two accelerometers", "planar", drive),
        ("planar, with an odometer", "planar", with_odometer(drive, drive.reference)),
    ):
        worst_m = max(error_m(case, name, {street}) for street in driven)
        row(label, *(error_m(case, name, lacking) for lacking in (None, set(), driven)), worst_m)


def size(_: argparse.Namespace) -> None:
    """The processor time to load a map, and to match one fix, as the map grows."""
    town = scenario("planar", gnss={"outages_s": []})
    fixes = simulate(town).tables["gps"]
    reports = list(
        to_messages(fixes | {"mode": np.full(len(fixes["time_s"]), "aided", object)}, PositionReport)
    )
    header("Segments", "Load, s", "One fix, µs", "Against the smallest")
    smallest_s = None
    for blocks in (8, 71, 224):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "city.osm").write_text(city_osm(town, blocks), encoding="utf-8")
            start_s = time.process_time()
            network = RoadNetwork(read_osm(Path(folder, "city.osm")))
            load_s = time.process_time() - start_s
        runs_s = []
        for _ in range(10):
            start_s = time.process_time()
            assert any(match.on_map for match in list(map(RoadMatcher(network).feed, reports)) if match)
            runs_s.append((time.process_time() - start_s) / len(reports))
        smallest_s = smallest_s or min(runs_s)
        row(len(network.road), load_s, 1e6 * min(runs_s), min(runs_s) / smallest_s)


PARTS = {part.__name__: part for part in (highway, hills, city, tuning, roads, size)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data")
    parser.add_argument("--evaluations", type=int, default=100, help="for each tuning")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)}")
    logging.disable(logging.WARNING)
    for name in arguments.parts or PARTS:
        print(f"\n{name}: {PARTS[name].__doc__}")
        if name in ("city", "size") or arguments.data.is_dir():
            PARTS[name](arguments)
        else:
            print(f"Skipped: there is no folder {arguments.data}")
