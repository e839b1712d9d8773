"""Dead reckoning in the plane. Every sample moves the state; the covariance follows in longer steps."""

import bisect
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.nav import earth
from mrs.nav.kalman import Array
from mrs.nav.street import state as s
from mrs.nav.street.sensors import Readings
from mrs.nav.street.settings import StreetSettings

STEP_S = 0.2
HISTORY_S, MAX_HISTORY = 3.0, 400
SMOOTHING_S = 0.3
STILL_M_S, STILL_S = 0.05, 1.0

# Random walks. Those per metre come from the road: its slopes and banks, and the tyres' grip on it.
YAW_RAD_RTS = 4e-4
YAW_RAD_RTRAD = 3e-3
STEERED_YAW_RAD_RTM, STEERED_YAW_RAD_RTRAD = 6e-4, 2e-2
STEERING_ZERO_RAD_RTM = 2e-5
ODOMETER_SCALE_RTM = 5e-5
ODOMETER_MISS_M_S, ODOMETER_MISS_S = 0.04, 1.0
SIDEWAYS_M_RTM = 0.01
ACCEL_M_S_RTS, ACCEL_BIAS_M_S2_RTS, SLOPE_M_S2_RTM = 0.06, 0.003, 0.035
BLIND_YAW_RAD_RTS, BLIND_SPEED_M_S_RTS = 0.2, 1.5


class Motion(NamedTuple):
    """One instant. In the history, the first four after the time are sums that no correction touches."""

    time_s: float
    north_m: float
    east_m: float
    yaw_rad: float
    speed_m_s: float
    turn_rad_s: float
    accel_m_s2: float


@dataclass(slots=True)
class Sums:
    """Integrals over the samples since the last step."""

    time_s: float = 0.0
    north_m: float = 0.0
    east_m: float = 0.0
    forward_m: float = 0.0
    turn_rad: float = 0.0
    gyro_rad: float = 0.0
    steered_rad: float = 0.0
    sideways_m_s: float = 0.0
    speed_change_m_s: float = 0.0


@dataclass(slots=True)
class Course:
    """All that changes but the covariance, as plain values."""

    x: list[float] = field(default_factory=lambda: [0.0] * s.SIZE)
    time_s: float | None = None
    origin: tuple[float, float, float] | None = None
    in_use: list[str] = field(default_factory=list)
    wheel_m_s: float = 0.0
    smooth_m_s: float = 0.0
    accel_m_s2: float = 0.0
    turn_rad_s: float = 0.0
    still_s: float = 0.0
    driven_m: float = 0.0
    history: list[Motion] = field(default_factory=list)


class Reckoner:
    """The state `now.x` with its covariance, and the recent past for measurements that come late."""

    def __init__(self, settings: StreetSettings, vehicle: Vehicle) -> None:
        self._settings = settings
        self._bias_walk = s.GYRO[vehicle.imu.grade][1] * settings.bias_noise_scale
        axle_m, self._odometer_right_m, _ = vehicle.odometer.offset_m if vehicle.odometer else (0.0, 0.0, 0.0)
        self._imu_ahead_m = vehicle.imu.offset_m[0]
        self.readings, self.now, self.sums = Readings(), Course(), Sums()
        self.now.x[s.AXLE] = -axle_m
        self.covariance = s.first_covariance(vehicle)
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

    def speed_row(self, speed_m_s: float, accel_m_s2: float) -> Array:
        """The derivative of forward speed by the state."""
        row = np.zeros(s.SIZE)
        row[s.SPEED] = 1.0
        if "odometer" in self.now.in_use:
            row[s.ODOMETER_SCALE], row[s.ODOMETER_LAG] = speed_m_s, accel_m_s2
        return row

    def integrate(self, time_s: float, dt: float) -> None:
        """Move the state on by one sample."""
        now, x, read, sums = self.now, self.now.x, self.readings, self.sums
        now.time_s, in_use = time_s, now.in_use
        if "odometer" in in_use:
            now.wheel_m_s = plain_m_s = read.odometer_direction * read.odometer_m_s
            now.still_s = now.still_s + dt if abs(plain_m_s) < STILL_M_S else 0.0
            if now.still_s >= STILL_S:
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
            if now.still_s < STILL_S:
                turn_rad_s = (1 + x[s.GYRO_SCALE]) * (read.gyro_rad_s - x[s.GYRO_BIAS])
        elif "steering" in in_use:  # ω = v tan δ / wheelbase
            wheelbase_m = self._settings.wheelbase_m
            steered_rad_s = speed_m_s * read.curvature_rad_m(self._settings.steering_ratio, wheelbase_m)
            sums.steered_rad += steered_rad_s * dt
            turn_rad_s = (1 + x[s.STEERING_SCALE]) * steered_rad_s - speed_m_s * x[
                s.STEERING_ZERO
            ] / wheelbase_m
        now.turn_rad_s = turn_rad_s

        forward_m, right_m = speed_m_s * dt, self.sideways_m_s(speed_m_s, turn_rad_s) * dt
        middle_rad = x[s.YAW] + turn_rad_s * dt / 2
        cos, sin = math.cos(middle_rad), math.sin(middle_rad)
        north_m, east_m = forward_m * cos - right_m * sin, forward_m * sin + right_m * cos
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
            transition, noise = self._model(sums)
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
            if "gyro" in now.in_use and now.still_s < STILL_S:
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
            self.set(s.SPEED, 0.0, ODOMETER_MISS_M_S)
            now.wheel_m_s = now.smooth_m_s = self.readings.odometer_direction * self.readings.odometer_m_s
        elif "odometer" in now.in_use and "odometer" not in chosen:
            self.set(s.SPEED, self.speed_m_s, 3.0)  # it may have been wrong for a while
        now.in_use = chosen

    def place(self) -> tuple[float, float, float]:
        """The control point's latitude, longitude and height."""
        assert self.now.origin
        lat, lon, height = earth.displaced(self.now.origin, (self.now.x[s.NORTH], self.now.x[s.EAST], 0.0))
        return float(lat), float(lon), height

    def at(self, time_s: float) -> Motion | None:
        """The state taken back, or a little ahead, to a measurement's time; None if that is too long ago.

        Call `step` first.
        """
        now, x, history = self.now, self.now.x, self.now.history
        speed_m_s, ahead_s = self.speed_m_s, time_s - (time_s if now.time_s is None else now.time_s)
        if ahead_s >= 0 or len(history) < 2:
            forward_m, yaw_rad = speed_m_s * ahead_s, x[s.YAW] + now.turn_rad_s * ahead_s
            north_m, east_m = (
                x[s.NORTH] + forward_m * math.cos(yaw_rad),
                x[s.EAST] + forward_m * math.sin(yaw_rad),
            )
            speed_m_s += now.accel_m_s2 * ahead_s
            return Motion(time_s, north_m, east_m, yaw_rad, speed_m_s, now.turn_rad_s, now.accel_m_s2)
        if ahead_s < -HISTORY_S:
            return None
        i = min(max(1, bisect.bisect(history, (time_s,))), len(history) - 1)
        before, after, last = history[i - 1], history[i], history[-1]
        share = max(-1.0, (time_s - before.time_s) / (after.time_s - before.time_s))
        then = Motion(*(a + share * (b - a) for a, b in zip(before, after, strict=True)))
        return then._replace(
            north_m=x[s.NORTH] + then.north_m - last.north_m,
            east_m=x[s.EAST] + then.east_m - last.east_m,
            yaw_rad=x[s.YAW] + then.yaw_rad - last.yaw_rad,
            speed_m_s=speed_m_s + then.speed_m_s - last.speed_m_s,
        )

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
            history.append(Motion(now.time_s - sums.time_s, 0.0, 0.0, 0.0, plain_m_s, now.turn_rad_s, 0.0))
        last = history[-1]
        sums_since = last.north_m + sums.north_m, last.east_m + sums.east_m, last.yaw_rad + sums.turn_rad
        history.append(Motion(now.time_s, *sums_since, now.wheel_m_s, now.turn_rad_s, now.accel_m_s2))
        while len(history) > MAX_HISTORY or history[1].time_s < now.time_s - HISTORY_S:
            del history[0]

    def _model(self, sums: Sums) -> tuple[Array, Array]:
        """The transition matrix and the process noise of one step."""
        now, settings, dt = self.now, self._settings, sums.time_s
        distance_m, turned_rad = abs(sums.forward_m), abs(sums.turn_rad)
        f, q = np.eye(s.SIZE), np.zeros(s.SIZE)

        turn = np.zeros(s.SIZE)  # ∂(change of yaw)/∂x
        forward = dt * self.speed_row(sums.forward_m / dt, now.accel_m_s2)  # ∂(distance)/∂x
        if "gyro" in now.in_use:
            if now.still_s < STILL_S:
                turn[s.GYRO_BIAS], turn[s.GYRO_SCALE] = -dt, sums.turn_rad
                q[s.YAW] = YAW_RAD_RTS**2 * dt + YAW_RAD_RTRAD**2 * turned_rad
        elif "steering" in now.in_use:
            turn += forward * (sums.turn_rad / sums.forward_m if sums.forward_m else 0.0)
            turn[s.STEERING_ZERO] = -sums.forward_m / settings.wheelbase_m
            turn[s.STEERING_SCALE] = sums.steered_rad
            q[s.YAW] = STEERED_YAW_RAD_RTM**2 * distance_m + STEERED_YAW_RAD_RTRAD**2 * turned_rad
        elif now.still_s < STILL_S:
            q[s.YAW] = BLIND_YAW_RAD_RTS**2 * dt
        q[s.YAW] *= settings.turn_noise_scale**2
        q[s.GYRO_BIAS] = self._bias_walk**2 * dt
        q[s.STEERING_ZERO] = (STEERING_ZERO_RAD_RTM * settings.bias_noise_scale) ** 2 * distance_m

        if "odometer" in now.in_use:
            f[s.SPEED, s.SPEED] = kept = math.exp(-dt / ODOMETER_MISS_S)
            q[s.SPEED] = ODOMETER_MISS_M_S**2 * (1 - kept * kept) * (now.still_s < STILL_S)
        elif "forward_accel" in now.in_use:
            f[s.SPEED, s.FORWARD_BIAS], forward[s.FORWARD_BIAS] = -dt, -dt * dt / 2
            q[s.SPEED] = ACCEL_M_S_RTS**2 * dt
            q[s.FORWARD_BIAS] = q[s.SIDEWAYS_BIAS] = (
                ACCEL_BIAS_M_S2_RTS**2 * dt + SLOPE_M_S2_RTM**2 * distance_m
            )
        else:
            q[s.SPEED] = BLIND_SPEED_M_S_RTS**2 * dt
        q[s.ODOMETER_SCALE] = ODOMETER_SCALE_RTM**2 * distance_m
        q[[s.SPEED, s.ODOMETER_SCALE, s.FORWARD_BIAS]] *= settings.speed_noise_scale**2

        right = turn * sums.forward_m / 2  # ∂(sideways move)/∂x
        right[s.AXLE], right[s.SLIP] = sums.turn_rad, sums.turn_rad * sums.forward_m / dt
        middle_rad = now.x[s.YAW] - sums.turn_rad / 2
        cos, sin = math.cos(middle_rad), math.sin(middle_rad)
        f[s.YAW] += turn
        f[s.NORTH] += cos * forward - sin * right
        f[s.EAST] += sin * forward + cos * right
        f[s.NORTH, s.YAW], f[s.EAST, s.YAW] = -sums.east_m, sums.north_m
        # Within a long step, the noise of speed and yaw reaches position too.
        within_m2 = (q[s.SPEED] * dt * dt + q[s.YAW] * distance_m**2) / 3
        q[s.NORTH] = q[s.EAST] = SIDEWAYS_M_RTM**2 * distance_m + within_m2
        f[s.WANDER_NORTH, s.WANDER_NORTH] = f[s.WANDER_EAST, s.WANDER_EAST] = kept = math.exp(
            -dt / s.WANDER_S
        )
        q[s.WANDER_NORTH] = q[s.WANDER_EAST] = s.WANDER_SHARE**2 * (1 - kept * kept)
        return f, np.diag(q)
