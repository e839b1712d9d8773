"""A short drive in closed form, and its files as a logger might write them."""

import numpy as np
import pymap3d

from mrs_messages.fields import ACCEL, GYRO

UNIX_S = 1752003240.0  # 2025-07-08T19:34:00Z, which is second 243258 of GPS week 2374
G = 9.80665


def slalom(seconds=40):
    """The IMU at 50 Hz and the fixes at 2 Hz of a level car that weaves and changes speed."""
    t = np.arange(seconds * 50) / 50
    speed, yaw = 10 + 3 * np.sin(0.3 * t), 0.5 * np.sin(0.5 * t)
    rate, zero = 0.25 * np.cos(0.5 * t), np.zeros_like(t)
    readings = [zero, zero, rate, 0.9 * np.cos(0.3 * t), speed * rate, zero - G]
    north, east = (np.cumsum(speed * part(yaw)) / 50 for part in (np.cos, np.sin))
    lat, lon, _ = pymap3d.ned2geodetic(north, east, zero, 40.0, -105.0, 1600.0)
    fixes = {"time_s": t, "lat_deg": lat, "lon_deg": lon, "height_m": zero + 1600.25}
    imu = {"time_s": t} | dict(zip(GYRO + ACCEL, readings, strict=True))
    return imu, {name: column[::25] for name, column in fixes.items()}


def csv_text(table, header=None, separator=","):
    lines = [separator.join(table) if header is None else header]
    for row in zip(*(np.asarray(column).tolist() for column in table.values()), strict=True):
        lines.append(separator.join(cell if isinstance(cell, str) else f"{cell:.9f}" for cell in row))
    return "\n".join(filter(None, lines)) + "\n"


def save(path, table, header=None, separator=","):
    path.parent.mkdir(exist_ok=True)
    path.write_text(csv_text(table, header, separator), encoding="utf-8")
    return path


def scaled(table, names, factor):
    return table | {name: table[name] * factor for name in names}


def assert_same(table, expected, atol=1e-6):
    for name, column in expected.items():
        np.testing.assert_allclose(table[name], column, rtol=0, atol=atol, err_msg=name)


IMU, FIXES = slalom()
