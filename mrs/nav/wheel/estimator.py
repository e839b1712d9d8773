"""The wheel estimator: it levels itself, finds its rests, and rides out a silent wheel or IMU."""

import dataclasses
import logging
import math
from collections.abc import Sequence

import numpy as np

from mrs.config.vehicle import OdometerMount
from mrs.nav.estimator import Estimator, Snapshot
from mrs.nav.imu_grades import IMU_FIGURES
from mrs.nav.math import earth
from mrs.nav.math.kalman import Aid, Array
from mrs.nav.math.rotation import cross, level, quat_from_euler
from mrs.nav.reports import UNKNOWN_YAW_SIGMA_RAD, Row, report_row
from mrs.nav.wheel.anchor import Anchor, find_anchor
from mrs.nav.wheel.reckoning import ACCEL_BIAS, ATT, GYRO_BIAS, POS, VEL, Reckoning
from mrs.nav.wheel.settings import WheelSettings
from mrs.units import STANDARD_GRAVITY_M_S2
from mrs_messages import (
    FilterStatus,
    GnssFix,
    ImuSample,
    OdometerSample,
    Stamped,
)

log = logging.getLogger(__name__)

BLOCK_S = 1.0  # levelling, and each test for rest, take this much IMU data
MAX_BLOCK_SAMPLES = 4096
UPDATE_S = 0.09  # the wheel is fused at most this often
SILENT_S = 1.5  # after this long without a reading, the wheel's speed is unknown
IMU_GAP_S = 0.25
GAP_RATE_RAD_S = 0.3
WALKING_M_S = 1.5
RESTING_M_S = 0.02
RESTING_RAD_S = math.radians(0.1)  # the gyros' scatter at rest, beyond their white noise
RESTS_BEFORE_RELEARNING = 5
UNSEEN_SHARE = 0.006  # of the distance: the wheel's scale and the IMU's mounting, which nothing here can see


class WheelEstimator(Estimator):
    """Reports at the IMU's rate. Local coordinates are those of the control point, from where it started."""

    settings: WheelSettings
    _anchor: Anchor
    _gravity_m_s2: float
    _earth_rate_ned_rad_s: Array

    def start(self) -> None:
        vehicle = self.vehicle
        self._imu = IMU_FIGURES[vehicle.imu.grade]
        self._wheel_m = np.array((vehicle.odometer or OdometerMount()).offset_m)
        self._imu_from_wheel_m = np.array(vehicle.imu.offset_m) - self._wheel_m
        self._aids = {"odometer": Aid(), "zero_rate": Aid()}
        self._refused_rests = 0
        self._reckoning: Reckoning | None = None
        self._time_s: float | None = None
        self._block: list[tuple[float, ...]] = []
        self._block_rolled = self._wheel_fresh = self._warned = False
        self._speed_m_s, self._wheel_s = 0.0, -math.inf
        self._fix: GnssFix | None = None
        self._set_anchor(find_anchor(vehicle, None, 0.0))

    def step(self, message: Stamped) -> Sequence[Row]:
        if isinstance(message, ImuSample):
            return (self._take_imu(message),)
        if isinstance(message, OdometerSample):
            speed_m_s, step_s = message.speed_m_s / self.settings.wheel_scale, message.time_s - self._wheel_s
            if self._reckoning and step_s < SILENT_S:
                self._reckoning.roll((speed_m_s - self._speed_m_s) * step_s / 2)  # the old speed was held
            self._speed_m_s, self._wheel_s, self._wheel_fresh = speed_m_s, message.time_s, True
        elif isinstance(message, GnssFix):
            self._fix = message
        return ()

    def _take_imu(self, sample: ImuSample) -> Row:
        time_s = sample.time_s
        gyro_rad_s = sample.gyro_x_rad_s, sample.gyro_y_rad_s, sample.gyro_z_rad_s
        accel_m_s2 = sample.accel_x_m_s2, sample.accel_y_m_s2, sample.accel_z_m_s2
        step_s = 0.0 if self._time_s is None else max(time_s - self._time_s, 0.0)
        self._time_s = time_s
        if gap := step_s > IMU_GAP_S:
            self.dropped["imu_gaps"] += 1
            self._block.clear()
        if silent := abs(time_s - self._wheel_s) > SILENT_S:
            self._speed_m_s = 0.0
        self._block.append((time_s, *gyro_rad_s, *accel_m_s2))
        self._block_rolled |= abs(self._speed_m_s) > RESTING_M_S
        block_ends = time_s - self._block[0][0] >= BLOCK_S or len(self._block) == MAX_BLOCK_SAMPLES

        if self._reckoning is None:
            if not block_ends:
                return report_row(time_s, "aligning", point=self._anchor.point((0, 0, 0)))
            self._reckoning, step_s = self._level(time_s), 0.0
        reckoning = self._reckoning
        earth_rate_rad_s = self._earth_rate_ned_rad_s @ reckoning.ned_from_body
        rate_rad_s = gyro_rad_s - reckoning.state[GYRO_BIAS] - earth_rate_rad_s
        if gap:  # the attitude is held, and the wheel goes on along it
            reckoning.inflate(ATT, GAP_RATE_RAD_S * min(step_s, 2.0))
            reckoning.inflate(VEL, WALKING_M_S)
        else:
            reckoning.advance(
                step_s, rate_rad_s, accel_m_s2 - reckoning.state[ACCEL_BIAS], self._gravity_m_s2
            )
        reckoning.roll(self._speed_m_s * min(step_s, SILENT_S))
        if unknown_s := step_s if silent else max(step_s - SILENT_S, 0.0):
            self._lose_track(time_s, unknown_s)

        fuse_wheel, self._wheel_fresh = self._wheel_fresh and reckoning.interval_s >= UPDATE_S, False
        if fuse_wheel or block_ends or reckoning.interval_s >= 3 * UPDATE_S:
            reckoning.propagate()
        if fuse_wheel:
            imu_vel_m_s = self._velocity_m_s(rate_rad_s, self._imu_from_wheel_m)
            reckoning.fuse_wheel(self._aids["odometer"], time_s, imu_vel_m_s)
        if block_ends:
            if not self._block_rolled:
                self._try_rest(reckoning, earth_rate_rad_s)
            self._block, self._block_rolled = [], False
        vel_m_s = None if silent else self._velocity_m_s(rate_rad_s, -self._wheel_m)
        return self._report(time_s, reckoning, rate_rad_s, vel_m_s)

    def _report(self, time_s: float, reckoning: Reckoning, rate_rad_s: Array, vel_m_s: Array | None) -> Row:
        """`vel_m_s` is the control point's velocity in the body's axes."""
        anchor, variances = self._anchor, reckoning.covariance.diagonal()
        local_m = (reckoning.state[POS] - reckoning.ned_from_body @ self._wheel_m).tolist()
        away_m = math.hypot(*local_m[:2])
        unseen_m2 = anchor.sigma_m**2 + (UNSEEN_SHARE * away_m) ** 2
        swung_m2 = (min(anchor.sigma_yaw_rad, 1.0) * away_m) ** 2  # a wrong first heading swings the track
        tilt_rad = math.sqrt(max(variances[ATT][:2]))
        yaw_rad = min(math.sqrt(variances[ATT][2] + anchor.sigma_yaw_rad**2), UNKNOWN_YAW_SIGMA_RAD)
        return report_row(
            time_s,
            "coasting",
            point=anchor.point(local_m),
            local_m=local_m,
            vel_body_m_s=vel_m_s,
            attitude=reckoning.quaternion.tolist(),
            rate_rad_s=rate_rad_s,
            sigma_m=np.sqrt(variances[POS] + unseen_m2 + [swung_m2, swung_m2, 0.0]).tolist(),
            sigma_euler_deg=map(math.degrees, (tilt_rad, tilt_rad, yaw_rad)),
        )

    def _lose_track(self, time_s: float, unknown_s: float) -> None:
        """For so long, it may have been walked anywhere."""
        if not self._warned:
            log.warning("At %.1f s there is no odometer or no IMU data: the position stands still", time_s)
            self._warned = True
        sigma_m = self._anchor.sigma_m + WALKING_M_S * min(unknown_s, 60.0)
        self._anchor = dataclasses.replace(self._anchor, sigma_m=sigma_m)

    def _level(self, time_s: float) -> Reckoning:
        """Start from the mean force of the first block."""
        self._set_anchor(find_anchor(self.vehicle, self._fix, self._speed_m_s))
        roll_rad, pitch_rad = level(np.mean(self._block, axis=0)[4:])
        reckoning = Reckoning(self._imu, np.array(quat_from_euler(roll_rad, pitch_rad, self._anchor.yaw_rad)))
        reckoning.start(0.1 if self._block_rolled else 0.02, WALKING_M_S)
        reckoning.state[POS] = reckoning.ned_from_body @ self._wheel_m
        reckoning.state[VEL] = reckoning.ned_from_body[:, 0] * self._speed_m_s
        anchored_s = self._fix.time_s if self._fix and not self.vehicle.start else self._block[0][0]
        reckoning.roll(self._speed_m_s * (time_s - anchored_s))
        return reckoning

    def _set_anchor(self, anchor: Anchor) -> None:
        """With no place on the Earth, the biases take up its turn and its true gravity."""
        self._anchor = anchor
        self._gravity_m_s2, self._earth_rate_ned_rad_s = STANDARD_GRAVITY_M_S2, np.zeros(3)
        if anchor.origin:
            lat_rad = math.radians(anchor.origin[0])
            self._gravity_m_s2 = earth.gravity_m_s2(lat_rad, anchor.origin[2])
            self._earth_rate_ned_rad_s = np.array(earth.earth_rate_rad_s(lat_rad))

    def _try_rest(self, reckoning: Reckoning, earth_rate_rad_s: Array) -> None:
        """Learn the gyros' bias if they were steady. A standing wheel is not enough: it may pivot."""
        gyro_rad_s = np.array(self._block)[:, 1:4]
        white_rad_s = np.diff(gyro_rad_s, axis=0).std(axis=0) / math.sqrt(2)
        if (gyro_rad_s.std(axis=0) > white_rad_s + RESTING_RAD_S).any():
            return
        rate_rad_s = gyro_rad_s.mean(axis=0) - earth_rate_rad_s
        floor_rad_s = self._imu.gyro_noise_rad_s_rthz / math.sqrt(BLOCK_S)
        sigma_rad_s = np.maximum(white_rad_s / math.sqrt(len(gyro_rad_s)), floor_rad_s)
        fused = reckoning.fuse_rest(self._aids["zero_rate"], self._block[-1][0], rate_rad_s, sigma_rad_s)
        self._refused_rests = 0 if fused else self._refused_rests + 1
        if self._refused_rests >= RESTS_BEFORE_RELEARNING:  # no hand turns that steadily: the bias is wrong
            reckoning.inflate(GYRO_BIAS, math.dist(rate_rad_s, reckoning.state[GYRO_BIAS]))

    def _velocity_m_s(self, rate_rad_s: Array, from_wheel_m: Array) -> Array:
        """Of a point of the body, in its axes."""
        x, y, z = cross(rate_rad_s.tolist(), from_wheel_m.tolist())
        return np.array([self._speed_m_s + x, y, z])

    def describe(self) -> FilterStatus | None:
        if self._time_s is None:
            return None
        learned: dict[str, float] = {}
        if reckoning := self._reckoning:
            for pattern, part in (("gyro_bias_{}_rad_s", GYRO_BIAS), ("accel_bias_{}_m_s2", ACCEL_BIAS)):
                learned |= zip(map(pattern.format, "xyz"), reckoning.state[part].tolist(), strict=True)
        return FilterStatus(
            time_s=self._time_s,
            mode="coasting" if reckoning else "aligning",
            aids={name: aid.status() for name, aid in self._aids.items()},
            learned=learned,
        )

    def save(self) -> Snapshot:
        if not (reckoning := self._reckoning):
            return {}
        arrays = [part.tolist() for part in (reckoning.quaternion, reckoning.state, reckoning.covariance)]
        return {"arrays": arrays, "anchor": dataclasses.asdict(self._anchor), "time_s": self._time_s}

    def load(self, saved: Snapshot, *, same_run: bool) -> None:
        """Nothing outlasts a stop: the biases change, and the next survey has its own origin."""
        if same_run and saved:
            self._reckoning = Reckoning(self._imu, *map(np.array, saved["arrays"]))
            self._time_s = saved["time_s"]
            self._set_anchor(Anchor(**saved["anchor"]))
