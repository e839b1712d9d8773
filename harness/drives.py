"""Drives with their sensors changed, and their truth kept."""

import dataclasses
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from mrs.analysis.compare import during
from mrs.logs.drive import Drive
from mrs.nav.math.earth import displaced
from mrs.nav.math.rotation import matrix_from_euler, rotate
from mrs.table import Table, take_rows
from mrs_messages.fields import ACCEL, GYRO, VELOCITY


def truth(drive: Drive) -> Table:
    return drive.reference or drive.tables["gps"]


def changed(drive: Drive, **tables: Table) -> Drive:
    """The drive with other measurements and the same truth."""
    return replace(drive, tables=drive.tables | tables, reference=truth(drive))


def thinned(drive: Drive) -> Drive:
    """One fix a second."""
    fixes = drive.tables["gps"]
    return changed(drive, gps=take_rows(fixes, np.unique(np.floor(fixes["time_s"]), return_index=True)[1]))


def with_errors(drive: Drive, path: Path, skip_s: float = 0.0) -> Drive:
    """A table of a real receiver's errors, laid on a drive whose RTK fixes are the truth."""
    error = np.genfromtxt(path, delimiter=",", names=True)
    truth = drive.tables["gps"]
    times_s = error["time_s"] + truth["time_s"][0] - skip_s
    rows = truth["time_s"].searchsorted(times_s - 0.125).clip(0, len(truth["time_s"]) - 1)
    near = abs(truth["time_s"][rows] - times_s) < 0.2
    true, error = take_rows(truth, rows[near]), error[near]
    point = true["lat_deg"], true["lon_deg"], true["height_m"]
    point = displaced(point, [error[f"error_{axis}_m"] for axis in "ned"])
    fixes = dict(zip(("lat_deg", "lon_deg", "height_m"), point, strict=True))
    fixes |= {name: true[name] + error[f"error_{name}"] for name in VELOCITY[:2]}
    fixes |= {"time_s": true["time_s"], "hdop": error["hdop"]}
    return Drive(drive.vehicle, drive.tables | {"gps": fixes}, truth)


def single_point(drive: Drive, *, velocity: bool = True) -> Drive:
    """One fix a second, with 1.5 m of error, most of which wanders over a minute, and 0.1 m/s."""
    rng, fixes = np.random.default_rng(0), thinned(drive).tables["gps"]
    count, keep, sigmas_m = len(fixes["time_s"]), np.exp(-1 / 60), np.array([[1.5], [1.5], [3.0]])
    wander = lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=(3, count + 300)))[:, 300:]
    error_m = sigmas_m * (0.9 * wander + 0.4 * rng.normal(size=(3, count)))
    point = displaced((fixes["lat_deg"], fixes["lon_deg"], fixes["height_m"]), error_m)
    made = {"time_s": fixes["time_s"]} | dict(zip(("lat_deg", "lon_deg", "height_m"), point, strict=True))
    for axis, sigma_m in zip("ned", sigmas_m, strict=True):
        made[f"sigma_{axis}_m"] = np.full(count, sigma_m)
        if velocity:
            made[f"vel_{axis}_m_s"] = fixes[f"vel_{axis}_m_s"] + 0.1 * rng.normal(size=count)
    return changed(drive, gps=made)


def delayed(drive: Drive) -> Drive:
    """The IMU's stamps 0.1 s late."""
    return changed(drive, imu=drive.tables["imu"] | {"time_s": drive.tables["imu"]["time_s"] + 0.1})


def rotated(drive: Drive) -> Drive:
    """The IMU turned by 5° about each axis, and the vehicle not told."""
    imu, matrix = dict(drive.tables["imu"]), matrix_from_euler(*np.radians([5, 5, 5]))
    for names in (GYRO, ACCEL):
        imu |= zip(names, rotate(matrix, [imu[name] for name in names]), strict=True)
    return changed(drive, imu=imu)


VARIANTS = {
    "1 Hz fixes": thinned,
    "single-point fixes": single_point,
    "single-point, no velocity": partial(single_point, velocity=False),
    "IMU 0.1 s late": delayed,
    "IMU turned 5°": rotated,
}


def speed_m_s(table: Table) -> np.ndarray:
    return np.hypot(table["vel_n_m_s"], table["vel_e_m_s"])


def with_odometer(drive: Drive, source: Table) -> Drive:
    """An odometer made from a table's speed, which reads 2 % high."""
    odometer = {"time_s": source["time_s"], "speed_m_s": 1.02 * speed_m_s(source)}
    return dataclasses.replace(drive, tables=drive.tables | {"odometer": odometer})


def blind_after(drive: Drive, start_s: float, gyro_error_deg_s: float) -> Drive:
    """As a consumer IMU, which from some time on has no GNSS and a yaw gyro that reads wrong."""
    imu = dict(drive.tables["imu"])
    imu["gyro_z_rad_s"] = imu["gyro_z_rad_s"] + np.radians(gyro_error_deg_s) * (imu["time_s"] >= start_s)
    tables = drive.tables | {"imu": imu, "gps": during(drive.tables["gps"], 0, start_s - 0.01)}
    mount = drive.vehicle.imu.model_copy(update={"grade": "consumer"})
    return dataclasses.replace(drive, tables=tables, vehicle=drive.vehicle.model_copy(update={"imu": mount}))
