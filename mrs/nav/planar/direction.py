"""What fixes reveal of forward speed: an odometer that sticks or slips, and which way the vehicle goes."""

import math

import numpy as np

from mrs.nav.planar import state as s
from mrs.nav.planar.reception import PlanarFix, Reception
from mrs.nav.planar.reckoning import Reckoner
from mrs.nav.planar.state import Moment, turned

TURNED_SIGMA_RAD = 0.2
MAX_REVERSE_M_S, MAX_REVERSE_M = 7.0, 100.0


def check_odometer(reckoner: Reckoner, then: Moment, fix: PlanarFix) -> None:
    """Set aside an odometer that disagrees with the receiver, and give a sign to one that has none."""
    assert fix.vel_m_s
    read, sigma_m_s = reckoner.readings, fix.sigma_m_s
    forward_m_s, right_m_s = turned(-then.yaw_rad, *fix.vel_m_s)
    speed_m_s = math.hypot(*fix.vel_m_s)
    allowed_m_s = 1.5 + 4 * sigma_m_s + 0.15 * speed_m_s + min(abs(then.accel_m_s2), 3.0)
    if read.odometer_doubted:  # it must agree well, and in motion, to be trusted again
        wheel_m_s = abs(read.odometer_m_s) * (1 + reckoner.now.x[s.ODOMETER_SCALE])
        read.odometer_doubted = speed_m_s < 2 or abs(speed_m_s - wheel_m_s) > allowed_m_s / 3
    elif "odometer" in reckoner.now.in_use:
        clear = abs(forward_m_s) > max(4 * sigma_m_s, 2 * abs(right_m_s))
        if (wrong_m_s := abs(speed_m_s - abs(then.speed_m_s))) > allowed_m_s:
            read.odometer_doubted = True
            reckoner.choose_sensors(reckoner.now.time_s or 0.0)
            reckoner.set(s.SPEED, forward_m_s, 1.0)
            _loosen_position(reckoner, wrong_m_s)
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
        _loosen_position(reckoner, 2 * now.wheel_m_s)
    else:
        reckoner.set(s.SPEED, -now.x[s.SPEED], 1.0)
        reckoner.relearn(s.FORWARD_BIAS)


def _loosen_position(reckoner: Reckoner, wrong_m_s: float) -> None:
    """The speed has been wrong by so much for about a second."""
    along_m = turned(reckoner.now.x[s.YAW], math.hypot(1.0, wrong_m_s), 0.0)
    reckoner.covariance[s.NORTH : s.EAST + 1, s.NORTH : s.EAST + 1] += np.outer(along_m, along_m)
