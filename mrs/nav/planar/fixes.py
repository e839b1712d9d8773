"""What a fix does to the estimate: it corrects it, checks its speed and direction, or resets it."""

import logging
import math

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.nav.planar import aids
from mrs.nav.planar import state as s
from mrs.nav.planar.aids import Fuser
from mrs.nav.planar.reception import OUTAGE_S, PlanarFix, Reception, planar_fix
from mrs.nav.planar.reckoning import Reckoner
from mrs.nav.planar.settings import PlanarSettings, ReckoningSettings
from mrs.nav.planar.starting import accept, align, restart_at
from mrs.nav.planar.state import Moment, turned
from mrs_messages import GnssFix

LOST_SIGMA_RAD = 0.6
LOCKOUT_AFTER_OUTAGE_S, VELOCITY_LOCKOUT_S = 3.0, 5.0

log = logging.getLogger(__name__)

TURNED_SIGMA_RAD = 0.2
MAX_REVERSE_M_S, MAX_REVERSE_M = 7.0, 100.0


class FixTaker:
    """Takes fixes into a reckoner."""

    def __init__(
        self, settings: ReckoningSettings, vehicle: Vehicle, reckoner: Reckoner, fuser: Fuser
    ) -> None:
        self._settings, self._mount, self._reckoner, self._fuser = settings, vehicle.gnss, reckoner, fuser
        self._weigher = settings.weigher()
        self._lockout_s = settings.lockout_s if isinstance(settings, PlanarSettings) else math.inf
        self.reception = Reception()

    def take(self, message: GnssFix) -> bool:
        """Use a fix, just after a step of the reckoner. False if it came too late."""
        reckoner, reception = self._reckoner, self.reception
        if reckoner.at(message.time_s) is None:
            return False
        fix = planar_fix(message, self._settings, self._mount)
        since_s, reception.last_s = fix.time_s - reception.last_s, fix.time_s
        if 0 < since_s < OUTAGE_S:
            reception.interval_s = since_s
        else:
            reception.unconfirmed, reception.doubt_s, reception.velocity_doubt_s = True, 0.0, 0.0
        if reckoner.covariance[s.YAW, s.YAW] > LOST_SIGMA_RAD**2:
            reception.aligned = False
        if not reception.aligned:
            align(reckoner, reception, fix)
            restart_at(reckoner, reception, fix)
            return True

        heading_weight = self._take_position(fix)
        if fix.vel_m_s:
            self._take_velocity(fix, heading_weight)
        if fix.yaw_rad:
            self._fuser.fuse(
                "gnss_heading", fix.time_s, aids.heading(reckoner.near(fix.time_s), *fix.yaw_rad)
            )
        check_facing(reckoner, reception, two_antennas="gnss_heading" in self._fuser.aids)
        return True

    def _take_position(self, fix: PlanarFix) -> float | None:
        """Returns the weight of this fix's heading, where rules give one."""
        reckoner, reception, then = self._reckoner, self.reception, self._reckoner.near(fix.time_s)
        seen = aids.position(reckoner, then, fix)
        distance_m = math.hypot(*seen.residual)
        if not self._weigher:
            passed = self._fuser.fuse("gnss_position", fix.time_s, seen)
            self._judge(fix, distance_m, agrees=passed, accepted=passed)
            return None

        inputs = {"distance_m": distance_m, "speed_m_s": abs(then.speed_m_s), "sigma_m": max(fix.sigma_m)}
        per_second = self._weigher.weigh(inputs | {"doubt_s": reception.doubt_s})
        position, heading = (1 - (1 - weight) ** min(reception.interval_s, 1.0) for weight in per_second)
        if position == 1:
            restart_at(reckoner, reception, fix)
            return heading
        gains = {s.NORTH: (position, 0), s.EAST: (0, position), s.WANDER_NORTH: (0, 0), s.WANDER_EAST: (0, 0)}
        if fix.vel_m_s:  # without it, heading is learned from positions, by the Kalman gain
            gains[s.YAW] = 0, 0
        passed = self._fuser.fuse("gnss_position", fix.time_s, seen, gains)
        agrees = distance_m < self._weigher.doubtful_m
        if passed and not agrees and reception.unconfirmed:  # as far off as an outage explains
            restart_at(reckoner, reception, fix)
        else:
            self._judge(fix, distance_m, agrees=agrees, accepted=agrees or (passed and position > 0))
        return heading

    def _judge(self, fix: PlanarFix, distance_m: float, *, agrees: bool, accepted: bool) -> None:
        """Count how long fixes have disagreed, and go back to fixes that have been refused for too long."""
        reception = self.reception
        reception.doubt_s = 0.0 if agrees else reception.doubt_s + reception.interval_s
        reception.unconfirmed &= not agrees
        if accepted:
            accept(self._reckoner, reception, fix)
        elif reception.doubt_s > (LOCKOUT_AFTER_OUTAGE_S if reception.unconfirmed else self._lockout_s):
            log.warning(
                "%.1f s: fixes have stayed %.0f m off; the position starts afresh", fix.time_s, distance_m
            )
            # Without velocity, nothing else would show that the heading is to blame.
            reception.aligned = bool(fix.vel_m_s or fix.yaw_rad)
            restart_at(self._reckoner, reception, fix)

    def _take_velocity(self, fix: PlanarFix, heading_weight: float | None) -> None:
        reckoner, reception = self._reckoner, self.reception
        when_s = fix.time_s - reckoner.now.x[s.VELOCITY_LAG]
        check_odometer(reckoner, reckoner.near(when_s), fix)
        then, gains = reckoner.near(when_s), None
        if heading_weight is not None:  # heading error = sideways residual / speed; meaningless at a crawl
            per_m_s = heading_weight * then.speed_m_s / max(then.speed_m_s**2, 1.0)
            gains = {s.NORTH: (0, 0), s.EAST: (0, 0), s.YAW: (0, per_m_s)}
        passed = self._fuser.fuse("gnss_velocity", fix.time_s, aids.velocity(reckoner, then, fix), gains)
        # A receiver whose positions agree with the estimate gives no reason to start again.
        reception.velocity_doubt_s = 0.0 if passed else reception.velocity_doubt_s + reception.interval_s
        if min(reception.velocity_doubt_s, reception.doubt_s) > VELOCITY_LOCKOUT_S:
            log.warning(
                "%.1f s: the receiver's track keeps disagreeing; the heading starts afresh", fix.time_s
            )
            reception.aligned, reception.velocity_doubt_s = False, 0.0


def check_odometer(reckoner: Reckoner, then: Moment, fix: PlanarFix) -> None:
    """Set aside an odometer that disagrees with the receiver, and give a sign to one that has none."""
    assert fix.vel_m_s
    read, sigma_m_s = reckoner.readings, fix.sigma_m_s
    forward_m_s, right_m_s = turned(-then.yaw_rad, *fix.vel_m_s)
    speed_m_s = math.hypot(*fix.vel_m_s)
    allowed_m_s = 1.5 + 4 * sigma_m_s + 0.15 * speed_m_s + min(abs(then.accel_m_s2), 3.0)
    if read.odometer_faulty:  # it must agree well, and in motion, to be trusted again
        wheel_m_s = abs(read.odometer_m_s) * (1 + reckoner.now.x[s.ODOMETER_SCALE])
        read.odometer_faulty = speed_m_s < 2 or abs(speed_m_s - wheel_m_s) > allowed_m_s / 3
    elif "odometer" in reckoner.now.in_use:
        clear = abs(forward_m_s) > max(4 * sigma_m_s, 2 * abs(right_m_s))
        if (wrong_m_s := abs(speed_m_s - abs(then.speed_m_s))) > allowed_m_s:
            read.odometer_faulty = True
            reckoner.choose_sensors(reckoner.now.time_s or 0.0)
            reckoner.set(s.SPEED, forward_m_s, 1.0)
            _inflate_position(reckoner, wrong_m_s)
        elif clear and not read.odometer_signed and forward_m_s * read.odometer_direction < 0:
            _flip_speed(reckoner)


def check_facing(reckoner: Reckoner, reception: Reception, *, two_antennas: bool) -> None:
    """Nobody reverses fast or far. If it seems so, the drive began in reverse and yaw is 180° out."""
    now = reckoner.now
    told = two_antennas or ("odometer" in now.in_use and reckoner.readings.odometer_signed)
    if reckoner.speed_m_s > -0.5 or told:
        reception.forward_at_m = now.driven_m
    elif -reckoner.speed_m_s > MAX_REVERSE_M_S or now.driven_m - reception.forward_at_m > MAX_REVERSE_M:
        _turn_round(reckoner)


def _turn_round(reckoner: Reckoner) -> None:
    """The same motion, by a vehicle that faces the other way."""
    _flip_speed(reckoner)
    reckoner.set(s.YAW, reckoner.now.x[s.YAW] + math.pi, TURNED_SIGMA_RAD)
    reckoner.relearn(s.AXLE, s.SLIP, s.STEERING_ZERO, s.STEERING_SCALE)


def _flip_speed(reckoner: Reckoner) -> None:
    now = reckoner.now
    now.history.clear()
    if "odometer" in now.in_use:
        reckoner.readings.odometer_direction *= -1
        now.wheel_m_s, now.smooth_m_s, now.accel_m_s2 = -now.wheel_m_s, -now.smooth_m_s, -now.accel_m_s2
        _inflate_position(reckoner, 2 * now.wheel_m_s)
    else:
        reckoner.set(s.SPEED, -now.x[s.SPEED], 1.0)
        reckoner.relearn(s.FORWARD_BIAS)


def _inflate_position(reckoner: Reckoner, wrong_m_s: float) -> None:
    """The speed has been wrong by so much for about a second."""
    along_m = turned(reckoner.now.x[s.YAW], math.hypot(1.0, wrong_m_s), 0.0)
    reckoner.covariance[s.NORTH : s.EAST + 1, s.NORTH : s.EAST + 1] += np.outer(along_m, along_m)
