"""pyins (python-ins) on a drive: python -m benchmarks.pyins_peer DRIVE OUT.csv

It must be told its start state and its noise. It gets the first from mrs's own smoothed solution, which is
more than a user has, and a no-sideslip aid that it does not ship.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pyins import filters, measurements, strapdown, util
from pyins.inertial_sensor import EstimationModel

from mrs.logs.drive import Drive, read_drive
from mrs.logs.tables.reader import read_table
from mrs.table import Table
from mrs_messages.fields import ACCEL, ATTITUDE, GYRO, POSITION, VELOCITY

SETTINGS = {  # gyro and accelerometer, each as bias, noise and bias walk; the no-sideslip sigma
    "consumer": ((5e-3, 3e-3, 1e-5), (0.2, 0.05, 1e-3), 0.3),
    "tactical": ((5e-5, 2e-4, 1e-7), (0.01, 0.01, 1e-5), 0.3),
}


class NoSideslip(measurements.BodyVelocity):
    def compute_matrices(self, time, pva, error_model):
        found = super().compute_matrices(time, pva, error_model)
        return found and (found[0].iloc[1:], found[1][1:], found[2][1:, 1:])


def solve(drive: Drive, start: Table, *, no_sideslip: bool = True, noise_scale: float = 1.0) -> Table:
    """The solution from the first row of `start` on."""

    def frame(topic: str, names: tuple[str, ...], columns: list[str]) -> pd.DataFrame:
        table = drive.tables[topic]
        rows = pd.DataFrame(np.column_stack([table[name] for name in names]), table["time_s"], columns)
        return rows[rows.index >= start["time_s"][0]].dropna()

    imu = frame("imu", (*GYRO, *ACCEL), util.GYRO_COLS + util.ACCEL_COLS)
    first = [start[name][0] for name in (*POSITION, *VELOCITY, *ATTITUDE)]
    gyro, accel, sideslip_m_s = SETTINGS[drive.vehicle.imu.grade]
    sigma_m = max(float(np.median(drive.tables["gps"]["sigma_n_m"])), 0.05)
    aids = [
        measurements.Position(frame("gps", POSITION, util.LLA_COLS), sigma_m),
        measurements.NedVelocity(frame("gps", VELOCITY, util.VEL_COLS), 0.2),
    ]
    if no_sideslip:
        aids.append(NoSideslip(pd.DataFrame(0.0, imu.index[20::20], ["VX", "VY", "VZ"]), sideslip_m_s))
    models = [EstimationModel(bias, noise * noise_scale, walk) for bias, noise, walk in (gyro, accel)]
    steps_s = np.diff(imu.index, prepend=2 * imu.index[0] - imu.index[1])
    increments = strapdown.compute_increments_from_imu(imu.mul(steps_s, axis=0), "increment")
    pva = pd.Series(first, util.TRAJECTORY_COLS, name=imu.index[0])
    result = filters.run_feedback_filter(pva, 1.0, 0.2, 1.0, 2.0, increments, *models, aids)
    track, sigmas = result.trajectory, result.trajectory_sd
    table = {"time_s": track.index.to_numpy()}
    table |= dict(zip((*POSITION, *VELOCITY, *ATTITUDE), track.to_numpy().T, strict=True))
    for ours, theirs in (("sigma_n_m", "north"), ("sigma_e_m", "east")):
        table[ours] = np.interp(track.index, sigmas.index, sigmas[theirs])
    return table


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    solution = solve(read_drive(folder), read_table(folder / "reference.csv"), no_sideslip=False)
    pd.DataFrame(solution).to_csv(sys.argv[2], index=False)
