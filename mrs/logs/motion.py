"""How the vehicle moved by its fixes alone, to hold an IMU's units and axes against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrs.nav.math.earth import offset_ned_m
from mrs.nav.math.rotation import wrap_rad
from mrs.table import Table

Array = NDArray[np.float64]
_LEG_S = 1.0
_LEAST_SPEED_M_S = 2.0  # slower than this, the course between two fixes is mostly their noise
_LEAST_SPANS = 8
_LEAST_AGREEMENT = 0.8


def vectors(table: Table, names: Sequence[str]) -> tuple[Array, Array]:
    """The times and the (N, 3) values of the rows in which these columns all hold a number."""
    values = np.column_stack([table[name] for name in names])
    good = (np.abs(values) < 1e9).all(axis=1)
    return (table["time_s"], values) if good.all() else (table["time_s"][good], values[good])


def typical_size(values: Array) -> float:
    """The median length of (N, 3) vectors."""
    return (
        float(np.median(np.linalg.norm(values[:: len(values) // 2000 + 1], axis=1))) if len(values) else 0.0
    )


@dataclass(frozen=True)
class GnssMotion:
    """Means over spans of a second or two, in which the vehicle moved."""

    start_s: Array
    end_s: Array
    speed_m_s: Array
    turn_rad_s: Array
    along_m_s2: Array

    @classmethod
    def of(cls, fixes: Table | None, time_s: Array) -> "GnssMotion":
        """From the fixes within the sorted times of another sensor."""
        if fixes is None or not len(time_s):
            return cls(*np.empty((5, 0)))
        fix_s, place = vectors(fixes, ("lat_deg", "lon_deg"))
        inside = np.flatnonzero((fix_s >= time_s[0]) & (fix_s <= time_s[-1]))
        picked = inside[np.unique(fix_s[inside] // _LEG_S, return_index=True)[1]]
        fix_s, (lat, lon) = fix_s[picked], place[picked].T
        north_m, east_m, _ = offset_ned_m((lat[:-1], lon[:-1], 0.0), (lat[1:], lon[1:], 0.0))
        leg_s, middle_s = np.diff(fix_s), (fix_s[1:] + fix_s[:-1]) / 2
        speed, span_s = np.hypot(north_m, east_m) / leg_s, np.diff(middle_s)
        turn = wrap_rad(np.diff(np.arctan2(east_m, north_m))) / span_s
        along = np.diff(speed) / span_s
        good = (np.minimum(speed[1:], speed[:-1]) > _LEAST_SPEED_M_S) & (span_s < 3 * _LEG_S)
        good &= (np.abs(turn) < 1.0) & (np.abs(along) < 8.0)  # else a fix jumped
        return cls(
            *(a[good] for a in (middle_s[:-1], middle_s[1:], (speed[1:] + speed[:-1]) / 2, turn, along))
        )

    def mean(self, time_s: Array, values: Array) -> Array:
        """The mean of a sensor's samples over each span."""
        first, last = np.searchsorted(time_s, self.start_s), np.searchsorted(time_s, self.end_s)
        sums = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
        return ((sums[last] - sums[first]).T / np.maximum(last - first, 1)).T

    def turn_gain(self, time_s: Array, rate: Array) -> float | None:
        """A gyro's rate as a multiple of the course's, or None if the drive does not show it."""
        if len(self.turn_rad_s) < _LEAST_SPANS or self.turn_rad_s.std() < 0.02:
            return None
        measured = self.mean(time_s, rate)
        if not measured.std() or abs(np.corrcoef(measured, self.turn_rad_s)[0, 1]) < _LEAST_AGREEMENT:
            return None
        return float(np.polyfit(self.turn_rad_s, measured, 1)[0])

    def yaw_rad(self, time_s: Array, level_force_m_s2: Array) -> float | None:
        """How far levelled x and y axes are turned from forward and right, or None if it does not show."""
        if len(self.along_m_s2) < _LEAST_SPANS:
            return None
        felt = self.mean(time_s, level_force_m_s2[:, :2]) @ np.array([1, 1j])
        true = self.along_m_s2 + 1j * self.speed_m_s * self.turn_rad_s
        felt, true = felt - felt.mean(), true - true.mean()
        product = np.vdot(felt, true)
        if true.std() < 0.2 or abs(product) <= _LEAST_AGREEMENT * np.linalg.norm(felt) * np.linalg.norm(true):
            return None
        return float(np.angle(product))
