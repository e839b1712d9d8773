"""The three systems on emulated devices, heard by one consumer: python -m benchmarks.systems --jobs 1"""

from functools import partial

import numpy as np

from benchmarks.trials import main
from harness import Figures
from harness.emulated import play
from harness.scoring import rms
from mrs.analysis.compare import errors
from mrs.logs.drive import Drive
from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario
from mrs.table import Table, take_rows

AIDED_S, OUTAGE_S = 900, 120


def drive_of(name: str, seed: int, duration_s: float) -> Drive:
    return simulate(scenario(name, seed=seed, duration_s=duration_s, reference_hz=50, gnss={"outages_s": []}))


def in_mode(error: Table, mode: str) -> Table:
    return take_rows(error, error["mode"] == mode)


def maps(seed: int, learn_accel_bias: str = "true") -> Figures:
    drive = drive_of("maps", seed, AIDED_S + OUTAGE_S)
    keys = (f"withhold_gnss_s=[[{AIDED_S}, 1e9]]", f"learn_accel_bias={learn_accel_bias}")
    reports, _ = play("maps", drive, 50, *(f"components.filter.{key}" for key in keys))
    error = errors(reports, drive.reference)
    return {
        "aided mean, m": in_mode(error, "aided")["horizontal_m"].mean(),
        "after 2 min without GNSS, m": error["horizontal_m"][-1],
    }


def imu(seed: int) -> Figures:
    """In real time, so that the IMU, which has no clock, is timed by its arrivals as on a vehicle."""
    drive = drive_of("imu", seed, 150)
    aided = in_mode(errors(play("imu", drive, 1)[0], drive.reference), "aided")
    yaw_deg = np.percentile(np.abs(aided["yaw_deg"]), 95)
    return {"aided mean, m": aided["horizontal_m"].mean(), "yaw 95 %, °": yaw_deg}


def beeline(seed: int) -> Figures:
    drive = drive_of("beeline", seed, 300)
    fixes = drive.tables["gps"]
    own = errors(fixes | {"yaw_deg": fixes["heading_deg"]}, drive.reference)
    error = errors(play("beeline", drive, 60)[0], drive.reference)
    return {
        "mean, m": error["horizontal_m"].mean(),
        "the receiver's own, m": own["horizontal_m"].mean(),
        "most added, m": np.max(error["horizontal_m"] - own["horizontal_m"]),
        "yaw RMS, °": rms(error["yaw_deg"]),
        "the receiver's own, °": rms(own["yaw_deg"]),
    }


if __name__ == "__main__":
    nine_states = partial(maps, learn_accel_bias="false")
    main(__doc__, {"maps": maps, "maps_nine_states": nine_states, "imu": imu, "beeline": beeline})
