"""The `planar`, `rules` and `fuzzy` estimators: one multi-rate filter, with three ways of weighing a fix."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from mrs.errors import InputError
from mrs.nav.estimator import Estimator, Snapshot
from mrs.nav.motion_models import MOTION_MODELS
from mrs.nav.planar import aids, report
from mrs.nav.planar import state as s
from mrs.nav.planar.aids import Fuser
from mrs.nav.planar.fixes import FixTaker
from mrs.nav.planar.reception import Reception
from mrs.nav.planar.reckoning import STEP_S, Reckoner
from mrs.nav.planar.settings import ReckoningSettings
from mrs.nav.planar.starting import start_at
from mrs.nav.planar.state import IMU_SILENT_S, SETS, STILL_S, WHEEL_SILENT_S, Estimate, Moment, Readings, Sums
from mrs.nav.reports import Row
from mrs_messages import (
    FilterStatus,
    GnssFix,
    ImuSample,
    OdometerSample,
    RoadMatch,
    Stamped,
    SteeringSample,
)

MAX_GAP_S = 60.0
"""A longer silence of all sensors counts as this long, by when the heading is lost anyway."""
ONE_SAMPLE_S = 0.01
MISSING_AFTER_S = 5.0

log = logging.getLogger(__name__)


class PlanarEstimator(Estimator):
    """Reports at each IMU sample; without one, at each odometer sample; without either, at each fix."""

    settings: ReckoningSettings

    def start(self) -> None:
        settings, vehicle = self.settings, self.vehicle
        if MOTION_MODELS[vehicle.vehicle.kind].afloat:
            raise InputError(
                f"the {settings.estimator} filter is for wheels that do not slide; a boat needs ekf"
            )
        self._uses_imu = "gyro" in SETS[settings.sensors]
        self._reckoner = Reckoner(settings, vehicle)
        self._fuser = Fuser(self._reckoner, settings.gate_sigmas)
        self._fixes = FixTaker(settings, vehicle, self._reckoner, self._fuser)
        self._lacking_s = 0.0
        if vehicle.start:
            start_at(self._reckoner, self._fixes.reception, vehicle.start)

    def step(self, message: Stamped) -> Sequence[Row]:
        reckoner, read, time_s = self._reckoner, self._reckoner.readings, message.time_s
        moved = False
        if isinstance(message, ImuSample):
            if self._uses_imu:
                if time_s - read.imu_s > IMU_SILENT_S:  # one sample says nothing of a long gap before it
                    self._advance(time_s - ONE_SAMPLE_S)
                read.imu_s, read.gyro_rad_s = time_s, message.gyro_z_rad_s
                read.forward_m_s2, read.sideways_m_s2 = message.accel_x_m_s2, message.accel_y_m_s2
                moved = self._advance(time_s)
        elif isinstance(message, OdometerSample):
            if time_s - read.odometer_s > WHEEL_SILENT_S and time_s - read.imu_s > IMU_SILENT_S:
                self._advance(time_s - ONE_SAMPLE_S)
            read.odometer_s, read.odometer_m_s = time_s, message.speed_m_s
            if message.speed_m_s < -0.3:
                read.odometer_signed, read.odometer_direction = True, 1.0
            moved = time_s - read.imu_s > IMU_SILENT_S and self._advance(time_s)
        elif isinstance(message, SteeringSample):
            read.steering_s, read.steering_rad = time_s, math.radians(message.steering_wheel_deg)
        elif isinstance(message, GnssFix):
            if time_s - read.imu_s > IMU_SILENT_S and time_s - read.odometer_s > WHEEL_SILENT_S:
                moved = self._advance(time_s)
            self._step()
            if not self._fixes.take(message):
                self.dropped["too_late"] += 1
                if self.dropped["too_late"] == 1:
                    log.warning("%.1f s: a fix is too far behind the other sensors to be used", time_s)
        elif isinstance(message, RoadMatch):
            self._take_road(message)
        if not moved or not reckoner.now.origin:
            return ()
        if not self.reports.due(time_s):  # making the rest would be most of the work
            return ()
        return (report.position_report(reckoner, self._fixes.reception),)

    def describe(self) -> FilterStatus | None:
        reckoner = self._reckoner
        if reckoner.now.time_s is None:
            return None
        return FilterStatus(
            time_s=reckoner.now.time_s,
            mode=report.mode(reckoner, self._fixes.reception),
            aids={name: aid.status() for name, aid in self._fuser.aids.items()},
            learned=report.learned(reckoner, self.settings.steering_ratio),
        )

    def save(self) -> Snapshot:
        reckoner = self._reckoner
        history = [list(moment) for moment in reckoner.now.history]
        return {
            "now": asdict(replace(reckoner.now, history=[])) | {"history": history},
            "sums": asdict(reckoner.sums),
            "readings": asdict(reckoner.readings),
            "covariance": reckoner.covariance.tolist(),
            "reception": asdict(self._fixes.reception),
            "aids": {name: aid.record.tolist() for name, aid in self._fuser.aids.items()},
        }

    def load(self, saved: Snapshot, *, same_run: bool) -> None:
        reckoner = self._reckoner
        covariance = np.array(saved["covariance"], dtype=float).reshape(s.SIZE, s.SIZE)
        if not same_run:
            for i in s.LASTING:  # tyres and loads change, so a fifth of the first uncertainty comes back
                first_sigma = reckoner.first_sigmas[i]
                sigma = min(math.hypot(math.sqrt(covariance[i, i]), first_sigma / 5), first_sigma)
                reckoner.set(i, saved["now"]["x"][i], sigma)
            return
        now = Estimate(**saved["now"])
        now.x, now.history = list(now.x), [Moment(*moment) for moment in now.history]
        reckoner.now, reckoner.covariance = now, covariance
        reckoner.sums, reckoner.readings = Sums(**saved["sums"]), Readings(**saved["readings"])
        self._fixes.reception = Reception(**saved["reception"])
        for name, record in saved["aids"].items():
            self._fuser.aid(name).record[:] = record

    def _advance(self, time_s: float) -> bool:
        """Reckon up to a time, and say whether it was a later one."""
        reckoner, now = self._reckoner, self._reckoner.now
        dt = 0.0 if now.time_s is None else time_s - now.time_s
        if now.time_s is not None and -MAX_GAP_S < dt <= 0:
            return False
        if not 0 <= dt < MAX_GAP_S:
            self._step()
            now.history.clear()
            dt = MAX_GAP_S
        reckoner.choose_sensors(time_s)
        reckoner.integrate(time_s, dt)
        if reckoner.sums.time_s > STEP_S - 1e-3:
            self._step()
        return True

    def _step(self) -> None:
        reckoner, now = self._reckoner, self._reckoner.now
        sums = reckoner.step()
        if sums.time_s <= 0 or now.time_s is None:
            return
        if "gyro" in now.in_use and now.still_s > STILL_S + sums.time_s:
            self._fuser.fuse("zero_rate", now.time_s, aids.at_rest(reckoner, sums))
        if "sideways_accel" in now.in_use:
            self._fuser.fuse("centripetal", now.time_s, aids.centripetal(reckoner, sums))
        warned = self._lacking_s >= MISSING_AFTER_S
        self._lacking_s = self._lacking_s + sums.time_s if len(now.in_use) < 2 else 0.0
        if self._lacking_s >= MISSING_AFTER_S and not warned:
            wanted, heard = self.settings.sensors, " and ".join(now.in_use) or "no sensor"
            log.warning("%.1f s: sensors = %s, but it has %s to reckon with", now.time_s, wanted, heard)

    def _take_road(self, match: RoadMatch) -> None:
        reckoner = self._reckoner
        if match.sigma_across_m and report.mode(reckoner, self._fixes.reception) == "coasting":
            self._step()
            if (then := reckoner.at(match.time_s)) and (seen := aids.road(reckoner, then, match)):
                self._fuser.fuse("road", match.time_s, seen)
