"""Choosing the procedures that a recording allows, and joining their results into one calibration."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrs.analysis.calibration.faces import fit_faces
from mrs.analysis.calibration.headings import fit_headings, has_headings
from mrs.analysis.calibration.magnetometer import fit_magnetometer
from mrs.analysis.calibration.poses import SHORTEST_POSE_S, Fit, IncompleteError, Site, pose_of
from mrs.analysis.calibration.temperature import LEAST_RANGE_C, fit_temperature, rebased, widest_range_c
from mrs.analysis.rests import ImuArrays, find_rests
from mrs.config.calibration import Calibration, TemperatureDrift
from mrs.config.settings import check
from mrs.errors import InputError
from mrs.logs.drive import Drive
from mrs.nav.math import earth
from mrs.units import STANDARD_GRAVITY_M_S2

log = logging.getLogger(__name__)

POOR_RESIDUALS = {
    "accel_residual_m_s2": 0.1,
    "gyro_residual_rad_s": 0.005,
    "tilt_deg": 3.0,
    "residual_deg": 2.0,
}


@dataclass(frozen=True)
class Outcome:
    """The calibration, and for each procedure that ran, its residuals and what it found."""

    calibration: Calibration
    procedures: list[str]
    measured: list[str]
    details: dict[str, Any]


def calibrate(drive: Drive, base: Calibration | None = None) -> Outcome:
    """Run every procedure that the drive allows. What it does not measure is kept from `base`."""
    base = base or Calibration()
    imu = ImuArrays.of(drive.tables["imu"]) if "imu" in drive.tables else None
    fits: list[Fit] = []
    problems: list[str] = []
    if imu is not None:
        try:
            _fit_imu(imu, drive, base, fits)
        except IncompleteError as problem:
            problems.append(str(problem))
    if "mag" in drive.tables:
        try:
            fits.append(fit_magnetometer(drive.tables["mag"], imu, base))
        except IncompleteError as problem:
            problems.append(str(problem))
    if not fits:
        raise InputError("; ".join(problems) or "there is neither imu.csv nor mag.csv to calibrate")
    for text in problems:
        log.warning("Left out: %s.", text)
    values = {key: _plain(value) for fit in fits for key, value in fit.values.items()}
    details = {key: _plain(value) for fit in fits for key, value in fit.details.items()}
    calibration = check(Calibration, base.model_dump(exclude_unset=True) | values, "the result")
    return Outcome(calibration, [fit.procedure for fit in fits], list(values), details)


def _fit_imu(imu: ImuArrays, drive: Drive, base: Calibration, fits: list[Fit]) -> None:
    """Append to `fits`: a temperature curve stands even if the poses then prove too few."""
    rests = find_rests(imu)
    if not any(imu.seconds(rows) >= SHORTEST_POSE_S for rows in rests):
        raise IncompleteError("the IMU is never still for 3 s, so there is no pose to calibrate it from")
    drift = base.temperature if base.temperature and base.temperature.max_c > base.temperature.min_c else None
    if widest_range_c(imu, rests) >= LEAST_RANGE_C:
        fit = fit_temperature(imu, rests)
        drift = fit.values["temperature"]
        if drift and base.temperature:
            drift = rebased(drift, base.temperature.reference_c)
        fits.append(replace(fit, values={"temperature": drift}))
    if imu.temperature_c is not None:
        still_c = np.concatenate([imu.temperature_c[rows] for rows in rests])
        if drift:
            change = np.column_stack(drift.drift(imu.temperature_c))
            imu = replace(
                imu, accel_m_s2=imu.accel_m_s2 - change[:, :3], gyro_rad_s=imu.gyro_rad_s - change[:, 3:]
            )
        elif (span := np.ptp(still_c)) >= LEAST_RANGE_C:
            log.warning("The IMU's temperature changes by %.0f °C between poses: let it warm up first.", span)

    every = [pose_of(imu, rows) for rows in rests]
    poses = [pose for pose in every if pose.seconds >= SHORTEST_POSE_S]
    gravity = np.median([np.linalg.norm(pose.accel_m_s2) for pose in poses])
    if not 7 < gravity < 13:
        unit = "g" if 0.7 < gravity < 1.3 else "another unit"
        raise InputError(f"gravity reads {gravity:.3g}, so the accelerometers are in {unit}, not m/s²")
    faces = {pose.face for pose in poses if pose.face}
    if len(faces) > 1:
        fit = fit_faces(imu, every, _site(drive))
    elif has_headings(imu, level := [pose for pose in poses if pose.face]):
        fit = fit_headings(imu, level, _site(drive), base)
    elif fits:
        return
    else:
        raise IncompleteError(
            f"the IMU rests in one pose only ({next(iter(faces), 'on no face')}); record six faces and three"
            f" turns, or four level headings, or a change of {LEAST_RANGE_C:.0f} °C in temperature_c"
        )
    _check_residuals(fit)
    if imu.temperature_c is not None and not drift:
        # The biases' own temperature, for a curve that is measured later to start from.
        celsius = float(still_c.mean())
        fit.values["temperature"] = TemperatureDrift(reference_c=celsius, min_c=celsius, max_c=celsius)
    fits.append(fit)


def _site(drive: Drive) -> Site:
    if start := drive.vehicle.start:
        lat_deg, height_m = start.lat_deg, start.height_m
    elif (fixes := drive.tables.get("gps")) and np.isfinite(fixes["lat_deg"]).any():
        lat_deg = float(np.nanmedian(fixes["lat_deg"]))
        height_m = float(np.median(np.nan_to_num(fixes.get("height_m", 0.0))))
    else:
        log.warning(
            "vehicle.toml has no [start], so standard gravity is assumed: the accelerometers' scales may be"
            " 0.3 % off, and after four headings the vertical gyro's bias 15 °/h."
        )
        return Site(STANDARD_GRAVITY_M_S2, 0.0, earth.RATE_RAD_S)
    lat = np.radians(lat_deg)
    return Site(
        earth.gravity_m_s2(lat, height_m), earth.RATE_RAD_S * np.sin(lat), earth.RATE_RAD_S * np.cos(lat)
    )


def _check_residuals(fit: Fit) -> None:
    """Warn of the worst residual if it is poor, and refuse the fit if it is far worse."""
    rows = fit.details["poses"] + fit.details.get("turns", [])
    cells = [
        (abs(row.get(key) or 0) / limit, key, row) for row in rows for key, limit in POOR_RESIDUALS.items()
    ]
    badness, key, row = max(cells, key=lambda cell: cell[0])
    text = f"{row['name']} at {row['start_s']:.1f} s fits poorly ({key} is {row[key]:.3g})"
    if badness > 4:
        raise IncompleteError(
            f"{fit.procedure.replace('-', ' ')}: {text}; use a firm, level bench and hands off"
        )
    if badness > 1:
        log.warning("%s.", text)


def _plain(value: Any) -> Any:
    """The same value with no numpy or pydantic in it."""
    if isinstance(value, TemperatureDrift):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
