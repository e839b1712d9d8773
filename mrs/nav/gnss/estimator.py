"""One report for each fix, moved to the control point and not filtered, so that it adds no lag."""

import math
from collections.abc import Sequence
from typing import Any

from mrs.config.vehicle import Vehicle
from mrs.nav.estimator import Estimator
from mrs.nav.integrity import protection_m
from mrs.nav.math.earth import displaced, offset_ned_m
from mrs.nav.math.rotation import Vec, add, cross, matrix_from_euler, rotate, scaled, unrotate, wrap_deg
from mrs_messages import AidStatus, FilterStatus, GnssFix, Measurement, PositionReport, RoadMatch

MAX_STEP_S = 2.5
"""Velocity and turn rate are taken from two fixes only if they are this close."""
BASELINE_TOLERANCE_DEG = 5.0
UNKNOWN_TILT_RAD = 0.05


class GnssEstimator(Estimator):
    """Two antennas give yaw and one tilt. With one antenna there is no attitude: a track is not a heading."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._mount = vehicle.gnss
        self._last: GnssFix | None = None
        self._count = 0

    def feed(self, message: Measurement | RoadMatch) -> Sequence[PositionReport]:
        if not isinstance(message, GnssFix):
            return ()
        fix, last = message, self._last
        self._last, self._count = fix, self._count + 1
        if last and not 0 < fix.time_s - last.time_s <= MAX_STEP_S:
            last = None
        fields = self._attitude(fix, last)
        ned_from_body = matrix_from_euler(
            *(math.radians(fields.get(f"{angle}_deg") or 0.0) for angle in ("roll", "pitch", "yaw"))
        )
        x_m, y_m, z_m = self._mount.offset_m
        if "yaw_deg" in fields:
            arm_m = rotate(ned_from_body, self._mount.offset_m)
            doubt_m = math.hypot(x_m, y_m) * math.radians(fix.sigma_heading_deg or 0.0)
        else:  # the control point is somewhere on a circle round the antenna
            arm_m, doubt_m = (0.0, 0.0, z_m), math.hypot(x_m, y_m) / math.sqrt(2)
        doubt_m = math.hypot(doubt_m, z_m * UNKNOWN_TILT_RAD)
        fields["lat_deg"], fields["lon_deg"], height_m = displaced(_point(fix), scaled(arm_m, -1.0))
        if fix.height_m is not None:
            fields |= {"height_m": height_m, "sigma_d_m": fix.sigma_d_m}
        if fix.sigma_n_m and fix.sigma_e_m:
            north_m, east_m = math.hypot(fix.sigma_n_m, doubt_m), math.hypot(fix.sigma_e_m, doubt_m)
            fields |= {
                "sigma_n_m": north_m,
                "sigma_e_m": east_m,
                "protection_m": protection_m(north_m, east_m),
            }

        if measured := _velocity(fix, last):
            (north, east, down), sigma_m_s = measured
            swing = cross((0.0, 0.0, fields.get("rate_z_rad_s", 0.0)), arm_m)
            velocity = add((north, east, down or 0.0), swing, -1.0)
            for axis, value in zip("ne" if down is None else "ned", velocity, strict=False):
                fields |= {f"vel_{axis}_m_s": value, f"sigma_vel_{axis}_m_s": sigma_m_s}
            if "yaw_deg" in fields:
                along = zip("xy" if down is None else "xyz", unrotate(ned_from_body, velocity), strict=False)
                fields |= {f"vel_{axis}_m_s": value for axis, value in along}
        separation_m = fix.geoid_separation_m
        return (
            PositionReport(time_s=fix.time_s, mode="gnss_only", geoid_separation_m=separation_m, **fields),
        )

    def status(self) -> FilterStatus | None:
        if self._last is None:
            return None
        aids = {"gnss_position": AidStatus(time_s=self._last.time_s, fused=self._count)}
        return FilterStatus(time_s=self._last.time_s, mode="gnss_only", aids=aids)

    def snapshot(self) -> dict[str, Any]:
        return {"fixes": self._count}

    def restore(self, snapshot: dict[str, Any], *, same_run: bool) -> None:
        if same_run:
            self._count = snapshot["fixes"]

    def _attitude(self, fix: GnssFix, last: GnssFix | None) -> dict[str, Any]:
        if fix.heading_deg is None:
            return {}
        offset_deg = self._mount.heading_offset_deg
        fields = {"yaw_deg": (fix.heading_deg - offset_deg) % 360, "sigma_yaw_deg": fix.sigma_heading_deg}
        if last and last.heading_deg is not None:
            turn_rad = math.radians(wrap_deg(fix.heading_deg - last.heading_deg))
            fields["rate_z_rad_s"] = turn_rad / (fix.time_s - last.time_s)
        quarter = round(offset_deg / 90)
        if fix.pitch_deg is not None and abs(offset_deg - 90 * quarter) <= BASELINE_TOLERANCE_DEG:
            # The slope of a baseline along the vehicle is its pitch, and of one across it, its roll.
            angle, sign = (("pitch", 1), ("roll", -1), ("pitch", -1), ("roll", 1))[quarter % 4]
            fields |= {f"{angle}_deg": sign * fix.pitch_deg, f"sigma_{angle}_deg": fix.sigma_pitch_deg}
        return fields


def _point(fix: GnssFix) -> Vec:
    return fix.lat_deg, fix.lon_deg, fix.height_m or 0.0


def _velocity(fix: GnssFix, last: GnssFix | None) -> tuple[Vec, float | None] | None:
    """The antenna's velocity, whose down part may be null, and its sigma."""
    if fix.vel_n_m_s is not None and fix.vel_e_m_s is not None:
        return (fix.vel_n_m_s, fix.vel_e_m_s, fix.vel_d_m_s), fix.sigma_vel_m_s
    if last is None:
        return None
    step_s = fix.time_s - last.time_s
    north, east, down = scaled(offset_ned_m(_point(last), _point(fix)), 1 / step_s)
    sigma_m_s = math.hypot(fix.sigma_n_m or 0.0, last.sigma_n_m or 0.0) / step_s
    return (north, east, None if fix.height_m is None or last.height_m is None else down), sigma_m_s or None
