"""`mrs process` as a whole process on an hour at 200 Hz, beside pyins: python -m benchmarks.process_speed"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.rounds import alternate
from harness import Figures

HOUR_S, PYINS_S = 3600, 300


def timed(command: list[object], scale: float = 1.0) -> Figures:
    started_s = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", *map(str, command)]) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return {
        "seconds for each hour of drive": (time.perf_counter() - started_s) * scale,
        "CPU seconds for each hour": (usage.ru_utime + usage.ru_stime) * scale,
        "peak memory, MB": usage.ru_maxrss / 1024,
    }


def simulated(folder: Path, duration_s: float) -> Path:
    """Made by a child, since a child's peak memory counts its parent's."""
    drive = folder / f"{duration_s:g}"
    keys = ("--set", "imu.rate_hz=200", "--set", "gnss.rate_hz=1", "--set", "reference_hz=1")
    timed(["mrs", "simulate", "-o", drive, "--route", "town", "--duration", duration_s, *keys])
    return drive


def main(rounds: int = 3, hours: int = 0) -> None:
    """pyins runs five minutes, and its time is scaled. `hours` adds a longer drive, to show the growth."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        short, hour, out = simulated(folder, PYINS_S), simulated(folder, HOUR_S), folder / "out.csv"

        def process(drive: Path, *flags: str, scale: float = 1.0) -> Figures:
            out.unlink(missing_ok=True)
            return timed(["mrs", "process", drive, "-o", out, *flags], scale)

        process(hour, "--smooth")  # so that no round compiles; only long files use every kernel
        contenders = {
            "mrs": partial(process, hour),
            "mrs --smooth": partial(process, hour, "--smooth"),
            "pyins": partial(timed, ["benchmarks.pyins_peer", short, out], HOUR_S / PYINS_S),
        }
        if hours:
            long = simulated(folder, hours * HOUR_S)
            contenders[f"{hours} h"] = partial(process, long, scale=1 / hours)
            contenders[f"{hours} h --smooth"] = partial(process, long, "--smooth", scale=1 / hours)
        alternate(contenders, rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--hours", type=int, default=0, help="also run a drive this long, such as 10")
    main(**vars(parser.parse_args()))
