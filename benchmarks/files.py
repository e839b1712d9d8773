"""Reading an hour of IMU samples at 200 Hz and writing its solution, beside pandas.

python -m benchmarks.files
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from mrs.logs.solution import SOLUTION_COLUMNS
from mrs.logs.tables.reader import read_table
from mrs.logs.tables.writer import decimals, write_table
from mrs_messages.fields import ACCEL, GYRO

ROWS = 720_000
PEER_WRITES_ONE_IN = 20
ROUNDS = 3


def compare(work: str, ours: Callable[[], object], peer: Callable[[], object], peer_scale: float = 1) -> None:
    """Median CPU seconds of alternating rounds. The first, which loads numba, is left out."""
    rounds = []
    for _ in range(1 + ROUNDS):
        marks_s = [time.process_time()]
        for job in (ours, peer):
            job()
            marks_s.append(time.process_time())
        rounds.append(np.diff(marks_s) * (1, peer_scale))
    ours_s, peer_s = map(statistics.median, zip(*rounds[1:], strict=True))
    print(f"{work}: mrs {ours_s:.2f} s, pandas {peer_s:.2f} s, {peer_s / ours_s:.1f} times as fast")


def main() -> None:
    random = np.random.default_rng(0)
    clock = {"time_s": 1.75e9 + np.arange(ROWS) / 200}
    imu = {name: random.normal(0, 1, ROWS) for name in GYRO + ACCEL}
    numbers = [name for name in SOLUTION_COLUMNS[1:] if decimals(name)]
    solution = (
        clock | {name: random.normal(0, 1, ROWS) for name in numbers} | {"mode": np.full(ROWS, "aided")}
    )
    frame = pd.DataFrame({name: column[::PEER_WRITES_ONE_IN] for name, column in solution.items()})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        write_table(path, clock | imu)
        compare("read 7 columns", lambda: read_table(path), lambda: pd.read_csv(path))
        compare(
            f"write {len(solution)} columns",
            lambda: write_table(path, solution),
            lambda: frame.to_csv(path, index=False, float_format="%.6f"),
            PEER_WRITES_ONE_IN,
        )


if __name__ == "__main__":
    main()
