"""Error and bound with real receivers among towers: python -m benchmarks.multipath [--data FOLDER]"""

import argparse
import logging
from pathlib import Path

import numpy as np

from harness.campaign import judged
from harness.drives import with_errors
from harness.scoring import rms
from harness.support import SHARED
from mrs.analysis.compare import errors
from mrs.analysis.solve import solution_table
from mrs.logs.drive import Drive, read_drive

SKIPS_S = (0, 60, 120, 200)  # into the errors, which outlast the drive by a little more


def cells(drive: Drive) -> list[float]:
    """The fixes' RMS; then RMS, per cent beyond the bound and the median bound, forward and smoothed."""
    found = [rms(errors(drive.tables["gps"], drive.reference)["horizontal_m"])]
    for smooth in (False, True):
        epochs = judged(solution_table(drive, smooth=smooth), drive)
        error_m, bound_m = (epochs[name][np.isfinite(epochs["error_m"])] for name in ("error_m", "bound_m"))
        found += [rms(error_m), 100 * np.mean(error_m > bound_m), np.median(bound_m)]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED / "data", help="the folder of the recordings")
    data = parser.parse_args().data
    clean = read_drive(data / "boulder-car-rtk")
    drives = {"hongkong-car-raw": read_drive(data / "hongkong-car-raw")}
    for path in sorted((data / "multipath-errors").glob("*.csv")):
        drives |= {f"{path.stem}, from {skip_s} s": with_errors(clean, path, skip_s) for skip_s in SKIPS_S}
    print("| Errors | Fixes, m | RMS, m | Beyond, % | Bound, m | Smoothed: RMS | Beyond | Bound |")
    print("|---" * 8 + "|")
    for name, drive in drives.items():
        print(f"| {name} |", " | ".join(f"{cell:.1f}" for cell in cells(drive)), "|", flush=True)


if __name__ == "__main__":
    logging.getLogger("mrs").setLevel(logging.ERROR)
    main()
