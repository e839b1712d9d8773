"""Heading from the magnetic field, unless its strength or dip shows that something disturbs it."""

import cmath
import math
from typing import Any

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.nav.ekf.aids import gnss_heading
from mrs.nav.ekf.core.aid import Aid, declare
from mrs.nav.ekf.core.events import DATA, TIME, declare_sensor
from mrs.nav.ekf.core.phases import Phase
from mrs.nav.ekf.core.resets import inflate, refused_for_s, reset_heading
from mrs.nav.ekf.core.state import ATT, Filter, declare_state, ned_from_imu, open_state, put, vec
from mrs.nav.math import kalman
from mrs.nav.math.formula import formula
from mrs.nav.math.magnetism import earth_field
from mrs.nav.math.rotation import add, cross, rotate, wrap_rad
from mrs.units import RAD_PER_DEG
from mrs_messages import fields, topics

SENSOR = declare_sensor(topics.MAG, fields.MAG, limit=5000.0)
DEVIATION = declare_state("deviation_rad", correlation_s=300.0, listed=False)  # changes with the surroundings
HARD_IRON = declare_state("hard_iron_{}_ut", axes="xyz", walk=2e-3)  # its own offset, which turns with it

SIGMA_RAD = 2.0 * RAD_PER_DEG  # of the field's direction
CORRELATION_S = 0.1  # most of that is the vehicle's own field, which faster samples do not average away
MIN_LEVEL_UT = 3.0  # a weaker level field, as near a magnetic pole, points nowhere
STRENGTH_TOLERANCE, DIP_TOLERANCE_RAD = 0.08, 5.0 * RAD_PER_DEG  # a field further from the usual is disturbed
TILT_SIGMAS = 3.0  # the dip is allowed so much of the filter's own error of tilt besides
MAX_TILT_RAD = 11 * RAD_PER_DEG  # with a larger sigma, as after a gap, the field cannot be levelled
USUAL_S, UNUSUAL_S = 30.0, 200.0  # how slowly the usual field follows one that agrees, and one that does not
EARTHLY_SHARE = 0.6  # of those tolerances: a field so near the Earth's model becomes the usual one at once
FRESH_S, EARTH_RANGE_UT = 0.5, (15.0, 90.0)  # an older sample, or a field not the Earth's, aligns nothing
FIRST_SIGMA_RAD, MAX_FIRST_SIGMA_RAD = 10 * RAD_PER_DEG, 30 * RAD_PER_DEG  # before the hard iron is known
TIMEOUT_S = 60.0  # longer than it takes to pass a disturbance


def configure(f: Filter, _vehicle: Vehicle, settings: Any) -> None:
    own = f.magnetometer
    own.time_s, own.declination_given = -math.inf, settings.declination_deg is not None
    own.declination_rad = (settings.declination_deg or 0.0) * RAD_PER_DEG
    f.prior[DEVIATION] = f.motion.deviation_sigma_deg * RAD_PER_DEG
    f.prior[HARD_IRON : HARD_IRON + 3] = f.motion.hard_iron_sigma_ut


@formula
def observe(f: Filter, aid: int, sample: kalman.Array) -> int:
    """The level part of the field points along the declination, but for the compass's slow deviation."""
    own, field_ut = f.magnetometer, vec(sample, DATA)
    span_s, own.time_s = min(sample[TIME] - own.time_s, CORRELATION_S), sample[TIME]
    put(own.field_ut, 0, field_ut)
    if f.phase < Phase.COARSE:
        return 0
    field_ut = add(field_ut, cross(vec(f.smooth, 0), field_ut), sample[TIME] - f.time_s)
    matrix = ned_from_imu(f)
    north, east, down = rotate(matrix, add(field_ut, vec(f.x, HARD_IRON), -1.0))
    level = north * north + east * east
    strength_ut, dip_rad = np.sqrt(level + down * down), np.arctan2(down, np.sqrt(level))
    tilt_rad = np.sqrt(f.P[ATT, ATT] + f.P[ATT + 1, ATT + 1])
    if tilt_rad > MAX_TILT_RAD:
        return 0
    if own.usual_ut == 0.0:
        own.usual_ut, own.usual_dip_rad = strength_ut, dip_rad
    stronger_ut, steeper_rad = strength_ut - own.usual_ut, dip_rad - own.usual_dip_rad
    usual = (
        level > MIN_LEVEL_UT * MIN_LEVEL_UT
        and abs(stronger_ut) < STRENGTH_TOLERANCE * strength_ut
        and abs(steeper_rad) < DIP_TOLERANCE_RAD + TILT_SIGMAS * tilt_rad
    )
    following = (
        max(span_s / USUAL_S, 1.0 / (2.0 + f.aids[aid, kalman.FUSED])) if usual else span_s / UNUSUAL_S
    )
    own.usual_ut += following * stronger_ut
    own.usual_dip_rad += following * steeper_rad
    if not usual:
        f.aids[aid, kalman.REJECTED] += 1.0
        f.refused_s[aid] = np.inf  # it says nothing against the estimate
        return 0
    h = f.jacobian[0]
    put(h, ATT, (-north * down / level, -east * down / level, 1.0))
    h[DEVIATION] = 1.0
    for axis in range(3):  # the gyros tell an offset from a heading error as soon as the vehicle turns
        open_state(f, HARD_IRON + axis)
        h[HARD_IRON + axis] = (east * matrix[0][axis] - north * matrix[1][axis]) / level
    f.residual[0] = wrap_rad(own.declination_rad - np.arctan2(east, north) - f.x[DEVIATION])
    f.sigma[0] = SIGMA_RAD * strength_ut / np.sqrt(level)
    return 1


def heading(f: Filter) -> tuple[float, float] | None:
    if f.motion.follows_heading and f.has_fix and not f.still:  # its course is the surer guide
        return None
    north, east, down = rotate(ned_from_imu(f), f.magnetometer.field_ut)
    level_ut = math.hypot(north, east)
    earthly = level_ut > MIN_LEVEL_UT and EARTH_RANGE_UT[0] < math.hypot(level_ut, down) < EARTH_RANGE_UT[1]
    if f.time_s - f.magnetometer.time_s > FRESH_S or not earthly:
        return None
    by_tilt_rad = math.sqrt(f.P[ATT, ATT]) * abs(down) / level_ut
    by_iron_rad = f.magnetometer.foreign_ut / level_ut
    if by_iron_rad > MAX_FIRST_SIGMA_RAD:
        return None
    sigma_rad = min(math.hypot(FIRST_SIGMA_RAD, by_tilt_rad, by_iron_rad), MAX_FIRST_SIGMA_RAD)
    return f.magnetometer.declination_rad - math.atan2(east, north), sigma_rad


def supervise(f: Filter) -> None:
    """Follow the Earth's field, and go back to a compass that has long been refused."""
    own = f.magnetometer
    if f.on_earth and own.time_s > -math.inf:
        earth = earth_field(f.point[0], f.point[1], f.time_s)
        if not own.declination_given:
            own.declination_rad = earth.declination_deg * RAD_PER_DEG
        if not f.P[HARD_IRON, HARD_IRON]:
            _expect_hard_iron(f, earth.strength_ut, earth.dip_deg * RAD_PER_DEG)
        _check_usual_field(f, earth.strength_ut, earth.dip_deg * RAD_PER_DEG)
    if min(refused_for_s(f, AID), f.time_s - f.fused_s[gnss_heading.AID]) > TIMEOUT_S:
        f.refused_s[AID], miss_rad = math.inf, f.aids[AID, kalman.INNOVATION]
        if f.has_fix and not f.still:  # GNSS would have shown a wrong heading
            inflate(f, DEVIATION, miss_rad)
        else:
            reset_heading(f, miss_rad)


def _expect_hard_iron(f: Filter, strength_ut: float, dip_rad: float) -> None:
    """Strength and dip show two axes of a foreign field. The third, which turns the heading, is as large."""
    north, east, down = rotate(ned_from_imu(f), f.magnetometer.field_ut)
    seen_ut = abs(complex(math.hypot(north, east), down) - cmath.rect(strength_ut, dip_rad))
    f.magnetometer.foreign_ut = seen_ut * (seen_ut > STRENGTH_TOLERANCE * strength_ut)
    f.prior[HARD_IRON : HARD_IRON + 3] = max(f.motion.hard_iron_sigma_ut, f.magnetometer.foreign_ut)


def _check_usual_field(f: Filter, strength_ut: float, dip_rad: float) -> None:
    """A field that agrees with the Earth's is the usual one, even if the compass began in a disturbance."""

    def earthly(strength: float, dip: float, share: float) -> bool:
        level = abs(dip - dip_rad) < share * DIP_TOLERANCE_RAD
        return level and abs(strength / strength_ut - 1) < share * STRENGTH_TOLERANCE

    own = f.magnetometer
    north, east, down = rotate(ned_from_imu(f), own.field_ut)
    now = math.hypot(north, east, down), math.atan2(down, math.hypot(north, east))
    if own.usual_ut and not earthly(own.usual_ut, own.usual_dip_rad, 1.0) and earthly(*now, EARTHLY_SHARE):
        own.usual_ut, own.usual_dip_rad = now
        inflate(f, ATT + 2, f.motion.disturbed_yaw_deg * RAD_PER_DEG)
        inflate(f, HARD_IRON, *f.prior[HARD_IRON : HARD_IRON + 3])


_MEMORY = {
    "declination_rad": float, "declination_given": bool, "usual_ut": float, "usual_dip_rad": float,
    "foreign_ut": float,  # how far the first field was from the Earth's
    "time_s": float, "field_ut": 3,  # the latest sample
}  # fmt: skip
AID = declare(
    Aid(
        "magnetometer", observe, SENSOR, gate_sigmas=3.5, correlation_s=CORRELATION_S,
        noise_range=(0.1, 25.0), memory=_MEMORY, configure=configure, heading=heading, supervise=supervise,
    )
)  # fmt: skip
