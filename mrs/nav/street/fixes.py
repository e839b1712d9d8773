"""What a fix does to the estimate: it starts it, corrects it, or brings it back when it has gone astray."""

import logging
import math
from dataclasses import dataclass

from mrs.config.vehicle import Vehicle
from mrs.nav.earth import displaced, offset_ned_m
from mrs.nav.street import aids
from mrs.nav.street import state as s
from mrs.nav.street.direction import check_odometer, turn_round
from mrs.nav.street.fusion import Fuser
from mrs.nav.street.reckoning import STILL_S, Motion, Reckoner
from mrs.nav.street.sensors import NEVER_S
from mrs.nav.street.settings import PlanarSettings, StreetSettings
from mrs_messages import GnssFix

ALIGN_SIGMA_RAD, LOST_SIGMA_RAD = 0.2, 0.6
ALIGN_SPAN_S = 15.0
OUTAGE_S, LOCKOUT_AFTER_OUTAGE_S, VELOCITY_LOCKOUT_S = 10.0, 3.0, 5.0
MAX_REVERSE_M_S, MAX_REVERSE_M = 7.0, 100.0
UNSTATED_SIGMA_M, UNSTATED_HEADING_SIGMA_DEG = 5.0, 1.0

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Standing:
    """How the estimate stands with the receiver, as plain values."""

    aligned: bool = False
    last_s: float = NEVER_S
    interval_s: float = 1.0
    accepted_s: float = NEVER_S
    accepted_at_m: float = 0.0
    doubt_s: float = 0.0
    disputed_m: float = 0.0
    """How far off the last fix was."""
    velocity_doubt_s: float = 0.0
    unconfirmed: bool = True
    """No fix has agreed with the estimate since the start, or since an outage."""
    forward_at_m: float = 0.0
    anchor: tuple[float, float, float, float] | None = None
    """The time, latitude, longitude and yaw from which a first course is measured."""
    held: tuple[float, float] | None = None
    """The latitude and longitude to report while there is no heading to reckon with."""
    sigma_d_m: float | None = None
    reset_count: int = 0
    reset_m: tuple[float, float] | None = None


class FixTaker:
    """Takes fixes into a reckoner."""

    def __init__(self, settings: StreetSettings, vehicle: Vehicle, reckoner: Reckoner, fuser: Fuser) -> None:
        self._settings, self._mount, self._reckoner, self._fuser = settings, vehicle.gnss, reckoner, fuser
        self._weigher = settings.weigher()
        self._lockout_s = settings.lockout_s if isinstance(settings, PlanarSettings) else math.inf
        self.standing = Standing()

    def take(self, fix: GnssFix) -> bool:
        """Use a fix, just after a step of the reckoner. False if it came too late."""
        reckoner, standing = self._reckoner, self.standing
        if reckoner.at(fix.time_s) is None:
            return False
        since_s, standing.last_s = fix.time_s - standing.last_s, fix.time_s
        if 0 < since_s < OUTAGE_S:
            standing.interval_s = since_s
        else:
            standing.unconfirmed, standing.doubt_s, standing.velocity_doubt_s = True, 0.0, 0.0
        if reckoner.covariance[s.YAW, s.YAW] > LOST_SIGMA_RAD**2:
            standing.aligned = False
        if not standing.aligned:
            self._align(fix)
            self._restart_at(fix)
            return True

        weights = self._take_position(fix)
        if measured_m_s := _velocity_m_s(fix):
            self._take_velocity(fix, measured_m_s, weights)
        if antennas := self._antenna_yaw(fix):
            self._fuser.fuse("gnss_heading", fix.time_s, aids.heading(self._at(fix.time_s), *antennas))
        self._face_forwards()
        return True

    def _at(self, time_s: float) -> Motion:
        then = self._reckoner.at(time_s) or self._reckoner.at(self._reckoner.now.time_s or 0.0)
        assert then
        return then

    def _sigma_m(self, fix: GnssFix) -> tuple[float, float]:
        scale = self._settings.gnss_sigma_scale
        return scale * (fix.sigma_n_m or UNSTATED_SIGMA_M), scale * (fix.sigma_e_m or UNSTATED_SIGMA_M)

    def _sigma_m_s(self, fix: GnssFix) -> float:
        stated_m_s = max(fix.sigma_vel_m_s or aids.UNSTATED_VELOCITY_SIGMA_M_S, 0.05)
        return stated_m_s * self._settings.gnss_velocity_sigma_scale

    def _antenna_yaw(self, fix: GnssFix) -> tuple[float, float] | None:
        if fix.heading_deg is None:
            return None
        sigma_deg = fix.sigma_heading_deg or UNSTATED_HEADING_SIGMA_DEG
        return math.radians(fix.heading_deg - self._mount.heading_offset_deg), math.radians(sigma_deg)

    def _take_position(self, fix: GnssFix) -> tuple[float, float] | None:
        """Returns the weights of position and heading for this fix, where rules give them."""
        standing, then = self.standing, self._at(fix.time_s)
        seen = aids.position(self._reckoner, then, fix, self._sigma_m(fix), self._mount.offset_m)
        distance_m, weights = math.hypot(*seen.residual), None
        if self._weigher:
            sigma_m = max(self._sigma_m(fix))
            inputs = {"distance_m": distance_m, "speed_m_s": abs(then.speed_m_s), "sigma_m": sigma_m}
            per_second = self._weigher.weigh(inputs | {"doubt_s": standing.doubt_s})
            position, heading = (1 - (1 - weight) ** min(standing.interval_s, 1.0) for weight in per_second)
            weights = position, heading
            if position == 1:
                self._restart_at(fix)
                return weights
            rows = {
                s.NORTH: (position, 0),
                s.EAST: (0, position),
                s.WANDER_NORTH: (0, 0),
                s.WANDER_EAST: (0, 0),
            }
            if _velocity_m_s(fix):  # without it, heading is learned from positions, by the Kalman gain
                rows[s.YAW] = 0, 0
            passed = self._fuser.fuse("gnss_position", fix.time_s, seen, rows)
            agrees = distance_m < self._weigher.doubtful_m
            accepted = agrees or (passed and position > 0)
            if passed and not agrees and standing.unconfirmed:  # as far off as an outage explains
                self._restart_at(fix)
                return weights
        else:
            accepted = agrees = self._fuser.fuse("gnss_position", fix.time_s, seen)

        standing.doubt_s = 0.0 if agrees else standing.doubt_s + standing.interval_s
        standing.disputed_m = distance_m
        standing.unconfirmed &= not agrees
        if accepted:
            self._accept(fix)
        elif standing.doubt_s > (LOCKOUT_AFTER_OUTAGE_S if standing.unconfirmed else self._lockout_s):
            log.warning(
                "%.1f s: fixes have stayed %.0f m off; the position starts afresh", fix.time_s, distance_m
            )
            # Without velocity, nothing else would show that the heading is to blame.
            standing.aligned = bool(_velocity_m_s(fix)) or fix.heading_deg is not None
            self._restart_at(fix)
        return weights

    def _take_velocity(
        self, fix: GnssFix, measured_m_s: tuple[float, float], weights: tuple[float, float] | None
    ) -> None:
        reckoner, standing, sigma_m_s = self._reckoner, self.standing, self._sigma_m_s(fix)
        when_s = fix.time_s - reckoner.now.x[s.VELOCITY_LAG]
        check_odometer(reckoner, self._at(when_s), measured_m_s, sigma_m_s)
        then, rows = self._at(when_s), None
        if weights:  # heading error = sideways residual / speed, which means nothing at a crawl
            per_m_s = weights[1] * then.speed_m_s / max(then.speed_m_s**2, 1.0)
            rows = {s.NORTH: (0, 0), s.EAST: (0, 0), s.YAW: (0, per_m_s)}
        seen = aids.velocity(reckoner, then, measured_m_s, sigma_m_s, self._mount.offset_m)
        passed = self._fuser.fuse("gnss_velocity", fix.time_s, seen, rows)
        # A receiver whose positions agree with the estimate gives no reason to start again.
        standing.velocity_doubt_s = 0.0 if passed else standing.velocity_doubt_s + standing.interval_s
        if min(standing.velocity_doubt_s, standing.doubt_s) > VELOCITY_LOCKOUT_S:
            log.warning(
                "%.1f s: the receiver's track keeps disagreeing; the heading starts afresh", fix.time_s
            )
            standing.aligned, standing.velocity_doubt_s = False, 0.0

    def _face_forwards(self) -> None:
        """Nobody reverses fast or far. If it seems so, the drive began in reverse and yaw is 180° out."""
        reckoner, standing, now = self._reckoner, self.standing, self._reckoner.now
        told = "odometer" in now.in_use and reckoner.readings.odometer_signed
        if reckoner.speed_m_s > -0.5 or told or self._fuser.aids.get("gnss_heading"):
            standing.forward_at_m = now.driven_m
        elif -reckoner.speed_m_s > MAX_REVERSE_M_S or now.driven_m - standing.forward_at_m > MAX_REVERSE_M:
            turn_round(reckoner)

    def _align(self, fix: GnssFix) -> None:
        """Find the heading: from two antennas, from the receiver's velocity, or from how far it has moved."""
        reckoner, standing, then = self._reckoner, self.standing, self._at(fix.time_s)
        wheels = "odometer" in reckoner.now.in_use
        if measured_m_s := _velocity_m_s(fix):
            speed_m_s, sigma_m_s = math.hypot(*measured_m_s), self._sigma_m_s(fix)
            course_rad = math.atan2(measured_m_s[1], measured_m_s[0])
            sigma_rad = math.hypot(1.5 * sigma_m_s, 1.5 * then.turn_rad_s) / max(speed_m_s, 1e-9)
        else:
            speed_m_s, sigma_m_s, course_rad, sigma_rad = self._course_since_anchor(fix, then)
        if wheels and then.speed_m_s < 0:
            course_rad += math.pi
        if wheels and reckoner.now.still_s >= STILL_S and speed_m_s < 3:
            sigma_rad = math.inf  # the fixes of a standing vehicle wander
        yaw_rad, sigma_rad = self._antenna_yaw(fix) or (course_rad, sigma_rad)
        standing.aligned = sigma_rad < ALIGN_SIGMA_RAD or fix.heading_deg is not None
        if not wheels:
            reckoner.set(s.SPEED, speed_m_s, 2 * sigma_m_s)
        if standing.aligned:
            reckoner.set(s.YAW, reckoner.now.x[s.YAW] + yaw_rad - then.yaw_rad, 1.5 * sigma_rad + 0.01)
            reckoner.now.history.clear()  # its steps were taken with the old yaw
            standing.anchor, standing.unconfirmed = None, True

    def _course_since_anchor(self, fix: GnssFix, then: Motion) -> tuple[float, float, float, float]:
        """Speed and course, each with its sigma, from the straight line since an earlier fix."""
        anchor = self.standing.anchor
        if not anchor or not 0 < fix.time_s - anchor[0] < ALIGN_SPAN_S:
            self.standing.anchor = fix.time_s, fix.lat_deg, fix.lon_deg, then.yaw_rad
            return 0.0, 5.0, 0.0, math.inf
        north_m, east_m, _ = offset_ned_m((anchor[1], anchor[2], 0.0), (fix.lat_deg, fix.lon_deg, 0.0))
        moved_m, span_s, turn_rad = (
            math.hypot(north_m, east_m),
            fix.time_s - anchor[0],
            then.yaw_rad - anchor[3],
        )
        sigma_m = max(*self._sigma_m(fix), 0.2) * math.sqrt(2)
        sigma_rad = math.hypot(sigma_m / max(moved_m, 1e-9), turn_rad / 4)
        if abs(turn_rad) > 3 * ALIGN_SIGMA_RAD:
            self.standing.anchor = None
        speed_m_s = moved_m / span_s
        return (
            speed_m_s,
            sigma_m / span_s + speed_m_s / 2,
            math.atan2(east_m, north_m) + turn_rad / 2,
            sigma_rad,
        )

    def _restart_at(self, fix: GnssFix) -> None:
        """Take the position from a fix alone."""
        reckoner, standing, x = self._reckoner, self.standing, self._reckoner.now.x
        then, before = self._at(fix.time_s), reckoner.place() if reckoner.now.origin else None
        antenna_m, late_s = self._mount.offset_m, abs((reckoner.now.time_s or 0.0) - fix.time_s)
        shift_m, unknown_m = (0.0, 0.0), math.hypot(*antenna_m[:2]) + abs(then.speed_m_s) * late_s
        if standing.aligned:
            arm_n_m, arm_e_m = aids.turned(then.yaw_rad, *antenna_m[:2])
            shift_m = x[s.NORTH] - then.north_m - arm_n_m, x[s.EAST] - then.east_m - arm_e_m
            unknown_m *= ALIGN_SIGMA_RAD
        lat_deg, lon_deg, _ = displaced((fix.lat_deg, fix.lon_deg, 0.0), (*shift_m, 0.0))
        reckoner.now.origin = float(lat_deg), float(lon_deg), before[2] if before else 0.0
        standing.held = reckoner.now.origin[:2]
        pairs = (s.NORTH, s.WANDER_NORTH), (s.EAST, s.WANDER_EAST)
        for (axis, wander), sigma_m in zip(pairs, self._sigma_m(fix), strict=True):
            reckoner.set(axis, 0.0, math.hypot(sigma_m, unknown_m, aids.LEAN_M))
            reckoner.set(wander, 0.0, s.WANDER_SHARE)
            # The new position shares the fix's slow error.
            reckoner.covariance[axis, wander] = reckoner.covariance[wander, axis] = (
                -sigma_m * s.WANDER_SHARE**2
            )
        if before and (
            standing.doubt_s > 0 or (standing.aligned and standing.accepted_s < fix.time_s - OUTAGE_S)
        ):
            north_m, east_m, _ = offset_ned_m(before, reckoner.now.origin)
            standing.reset_count, standing.reset_m = standing.reset_count + 1, (float(north_m), float(east_m))
        standing.doubt_s = 0.0
        self._accept(fix)

    def _accept(self, fix: GnssFix) -> None:
        now, standing = self._reckoner.now, self.standing
        standing.accepted_s, standing.accepted_at_m = fix.time_s, now.driven_m
        if fix.height_m is not None and now.origin:
            now.origin = *now.origin[:2], fix.height_m + self._mount.offset_m[2]
            standing.sigma_d_m = fix.sigma_d_m or 2 * UNSTATED_SIGMA_M


def _velocity_m_s(fix: GnssFix) -> tuple[float, float] | None:
    return None if fix.vel_n_m_s is None or fix.vel_e_m_s is None else (fix.vel_n_m_s, fix.vel_e_m_s)
