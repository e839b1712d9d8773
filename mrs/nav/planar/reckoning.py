"""Dead reckoning in the plane. Every sample moves the state; the covariance follows in longer steps."""

import bisect
import math

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.nav.math import earth
from mrs.nav.math.kalman import Array
from mrs.nav.planar import model
from mrs.nav.planar import state as s
from mrs.nav.planar.settings import ReckoningSettings
from mrs.nav.planar.state import Estimate, Moment, Readings, Sums, turned

STEP_S = 0.2
HISTORY_S, MAX_HISTORY = 3.0, 400
SMOOTHING_S = 0.3
STILL_M_S = 0.05


class Reckoner:
    """The state `now.x` with its covariance, and the recent past for measurements that come late."""

    def __init__(self, settings: ReckoningSettings, vehicle: Vehicle) -> None:
        self._settings, self._grade = settings, vehicle.imu.grade
        axle_m, self._odometer_right_m, _ = vehicle.odometer.offset_m if vehicle.odometer else (0.0, 0.0, 0.0)
        self._imu_ahead_m = vehicle.imu.offset_m[0]
        self.readings, self.now, self.sums = Readings(), Estimate(), Sums()
        self.now.x[s.AXLE] = -axle_m
        self.covariance = model.first_covariance(vehicle)
        self._first_x, self.first_sigmas = self.now.x.copy(), np.sqrt(self.covariance.diagonal()).tolist()

    @property
    def speed_m_s(self) -> float:
        """Of the control point, forwards."""
        now, x = self.now, self.now.x
        if "odometer" not in now.in_use:
            return x[s.SPEED]
        wheel_m_s = (1 + x[s.ODOMETER_SCALE]) * (now.wheel_m_s + x[s.ODOMETER_LAG] * now.accel_m_s2)
        return wheel_m_s + x[s.SPEED] + now.turn_rad_s * self._odometer_right_m

    def sideways_m_s(self, speed_m_s: float, turn_rad_s: float) -> float:
        """Of the control point, to the right: only the rear axle goes where the vehicle points."""
        return turn_rad_s * (self.now.x[s.AXLE] + self.now.x[s.SLIP] * speed_m_s)

    def integrate(self, time_s: float, dt: float) -> None:
        """Move the state on by one sample."""
        now, x, read, sums = self.now, self.now.x, self.readings, self.sums
        now.time_s, in_use = time_s, now.in_use
        if "odometer" in in_use:
            now.wheel_m_s = plain_m_s = read.odometer_direction * read.odometer_m_s
            now.still_s = now.still_s + dt if abs(plain_m_s) < STILL_M_S else 0.0
            if now.stopped:
                read.odometer_direction = 1.0
        else:
            if "forward_accel" in in_use:  # f_x = v̇ − ω² l + bias, at l ahead of the axle
                swing_m_s2 = now.turn_rad_s**2 * (x[s.AXLE] + self._imu_ahead_m)
                change_m_s = (read.forward_m_s2 - x[s.FORWARD_BIAS] + swing_m_s2) * dt
                x[s.SPEED] += change_m_s
                sums.speed_change_m_s += change_m_s
                sums.sideways_m_s += read.sideways_m_s2 * dt
                now.wheel_m_s += change_m_s
            plain_m_s, now.still_s = now.wheel_m_s, 0.0
        now.accel_m_s2 = (plain_m_s - now.smooth_m_s) / (SMOOTHING_S + dt)
        now.smooth_m_s += now.accel_m_s2 * dt
        speed_m_s = self.speed_m_s

        turn_rad_s = 0.0
        if "gyro" in in_use:
            sums.gyro_rad += read.gyro_rad_s * dt
            if not now.stopped:
                turn_rad_s = (1 + x[s.GYRO_SCALE]) * (read.gyro_rad_s - x[s.GYRO_BIAS])
        elif "steering" in in_use:  # ω = v tan δ / wheelbase
            wheelbase_m = self._settings.wheelbase_m
            steered_rad_s = speed_m_s * read.curvature_rad_m(self._settings.steering_ratio, wheelbase_m)
            sums.steered_rad += steered_rad_s * dt
            zero_rad_s = speed_m_s * x[s.STEERING_ZERO] / wheelbase_m
            turn_rad_s = (1 + x[s.STEERING_SCALE]) * steered_rad_s - zero_rad_s
        now.turn_rad_s = turn_rad_s

        forward_m, right_m = speed_m_s * dt, self.sideways_m_s(speed_m_s, turn_rad_s) * dt
        north_m, east_m = turned(x[s.YAW] + turn_rad_s * dt / 2, forward_m, right_m)
        x[s.NORTH] += north_m
        x[s.EAST] += east_m
        x[s.YAW] += turn_rad_s * dt
        sums.time_s += dt
        sums.north_m += north_m
        sums.east_m += east_m
        sums.forward_m += forward_m
        sums.turn_rad += turn_rad_s * dt

    def step(self) -> Sums:
        """Bring the covariance, the origin and the history up to the state, and return the sums spent."""
        now, x, sums = self.now, self.now.x, self.sums
        if sums.time_s > 0:
            transition, noise = model.transition_and_noise(now, sums, self._settings, self._grade)
            self.covariance = transition @ self.covariance @ transition.T + noise
            for fading in (s.SPEED, s.WANDER_NORTH, s.WANDER_EAST):
                x[fading] *= float(transition[fading, fading])
            now.driven_m += abs(sums.forward_m)
            self._remember(sums)
            self.sums = Sums()
        if now.origin:
            lat_rad = math.radians(now.origin[0])
            # North turns under the vehicle: as meridians converge, and, to a gyro, with the Earth.
            x[s.YAW] += sums.east_m * math.tan(lat_rad) / earth.RADIUS_M
            if "gyro" in now.in_use and not now.stopped:
                x[s.YAW] += earth.RATE_RAD_S * math.sin(lat_rad) * sums.time_s
            now.origin = self.place()
            x[s.NORTH] = x[s.EAST] = 0.0
        return sums

    def choose_sensors(self, time_s: float) -> None:
        """Take up sensors that have come, and do without those that have gone."""
        now = self.now
        chosen = sorted(self.readings.in_use(self._settings.sensors, time_s))
        if chosen == now.in_use:
            return
        self.step()
        if "odometer" in chosen and "odometer" not in now.in_use:
            self.set(s.SPEED, 0.0, model.ODOMETER_MISS_M_S)
            now.wheel_m_s = now.smooth_m_s = self.readings.odometer_direction * self.readings.odometer_m_s
        elif "odometer" in now.in_use and "odometer" not in chosen:
            self.set(s.SPEED, self.speed_m_s, 3.0)  # it may have been wrong for a while
        now.in_use = chosen

    def place(self) -> tuple[float, float, float]:
        """The control point's latitude, longitude and height."""
        assert self.now.origin
        lat, lon, height = earth.displaced(self.now.origin, (self.now.x[s.NORTH], self.now.x[s.EAST], 0.0))
        return float(lat), float(lon), height

    def at(self, time_s: float) -> Moment | None:
        """The state taken back, or a little ahead, to a measurement's time; None if that is too long ago.

        Call `step` first.
        """
        now, x, history = self.now, self.now.x, self.now.history
        speed_m_s, ahead_s = self.speed_m_s, time_s - (time_s if now.time_s is None else now.time_s)
        if ahead_s >= 0 or len(history) < 2:
            yaw_rad = x[s.YAW] + now.turn_rad_s * ahead_s
            step_n_m, step_e_m = turned(yaw_rad, speed_m_s * ahead_s, 0.0)
            north_m, east_m = x[s.NORTH] + step_n_m, x[s.EAST] + step_e_m
            speed_m_s += now.accel_m_s2 * ahead_s
            return Moment(time_s, north_m, east_m, yaw_rad, speed_m_s, now.turn_rad_s, now.accel_m_s2)
        if ahead_s < -HISTORY_S:
            return None
        i = min(max(1, bisect.bisect(history, (time_s,))), len(history) - 1)
        before, after, last = history[i - 1], history[i], history[-1]
        share = max(-1.0, (time_s - before.time_s) / (after.time_s - before.time_s))
        then = Moment(*(a + share * (b - a) for a, b in zip(before, after, strict=True)))
        return then._replace(
            north_m=x[s.NORTH] + then.north_m - last.north_m,
            east_m=x[s.EAST] + then.east_m - last.east_m,
            yaw_rad=x[s.YAW] + then.yaw_rad - last.yaw_rad,
            speed_m_s=speed_m_s + then.speed_m_s - last.speed_m_s,
        )

    def near(self, time_s: float) -> Moment:
        """The same, but the present state if that time is too long ago."""
        then = self.at(time_s) or self.at(self.now.time_s or 0.0)
        assert then
        return then

    def correct(self, correction: Array | None) -> bool:
        """Add the result of an update to the state, if there is one."""
        if correction is not None:
            self.now.x = (correction + self.now.x).tolist()
        return correction is not None

    def set(self, index: int, value: float, sigma: float) -> None:
        """Start one state afresh, with no tie to the others."""
        self.now.x[index] = value
        self.covariance[index] = self.covariance[:, index] = 0.0
        self.covariance[index, index] = sigma * sigma

    def relearn(self, *indices: int) -> None:
        """Forget what has been learned of some states."""
        for index in indices:
            self.set(index, self._first_x[index], self.first_sigmas[index])

    def _remember(self, sums: Sums) -> None:
        now, history = self.now, self.now.history
        assert now.time_s is not None
        if not history:
            plain_m_s = now.wheel_m_s - sums.speed_change_m_s
            history.append(Moment(now.time_s - sums.time_s, 0.0, 0.0, 0.0, plain_m_s, now.turn_rad_s, 0.0))
        last = history[-1]
        sums_since = last.north_m + sums.north_m, last.east_m + sums.east_m, last.yaw_rad + sums.turn_rad
        history.append(Moment(now.time_s, *sums_since, now.wheel_m_s, now.turn_rad_s, now.accel_m_s2))
        while len(history) > MAX_HISTORY or history[1].time_s < now.time_s - HISTORY_S:
            del history[0]
