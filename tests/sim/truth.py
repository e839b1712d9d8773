"""Reading simulated tables in tests."""

import numpy as np
from scipy.spatial.transform import Rotation

from mrs.nav.math import earth


def vectors(table, pattern, axes="xyz"):
    return np.column_stack([table[pattern.format(axis)] for axis in axes])


def points(table, rows=slice(None)):
    return tuple(table[name][rows] for name in ("lat_deg", "lon_deg", "height_m"))


def attitudes(table):
    return Rotation.from_euler("xyz", vectors(table, "{}_deg", ("roll", "pitch", "yaw")), degrees=True)


def errors_ned_m(table, reference):
    """Errors of a table whose times are among the reference's."""
    rows = np.searchsorted(reference["time_s"], table["time_s"] - 1e-6)
    return np.column_stack(earth.offset_ned_m(points(reference, rows), points(table)))
