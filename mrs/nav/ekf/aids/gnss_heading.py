"""The heading of the line between two antennas."""

import math
from typing import Any

import numpy as np

from mrs.config.vehicle import Vehicle
from mrs.nav.ekf.core.aid import Aid, declare
from mrs.nav.ekf.core.events import FIX, HEADING, HEADING_SIGMA, TIME
from mrs.nav.ekf.core.geometry import lead_s, vehicle_axis
from mrs.nav.ekf.core.phases import Phase
from mrs.nav.ekf.core.resets import refused_for_s, reset_heading, yaw_rad
from mrs.nav.ekf.core.state import (
    ATT,
    MOUNT,
    TIME_OFFSET,
    Filter,
    declare_state,
    ned_from_imu,
    open_state,
    put,
    vec,
)
from mrs.nav.math import kalman
from mrs.nav.math.formula import formula
from mrs.nav.math.rotation import add, rotate, scaled, unrotate, wrap_rad
from mrs.units import RAD_PER_DEG

BASELINE = declare_state("baseline_deg")  # what its stated direction lacks
MIN_SIGMA_DEG = 0.05  # the vehicle flexes by so much
MIN_LEVEL_SQUARE = 0.1  # a baseline steeper than about 70° has no azimuth worth using
FRESH_S, MAX_FIRST_SIGMA_DEG = 0.5, 15.0  # an older or rougher heading is no use for aligning
FIRST_MARGIN_DEG = 5.0  # added to that sigma, since the filter is not yet quite level
TIMEOUT_S = 5.0  # a heading refused for longer is more likely right than the gyros


def configure(f: Filter, vehicle: Vehicle, _settings: Any) -> None:
    f.gnss_heading.offset_rad = vehicle.gnss.heading_offset_deg * RAD_PER_DEG
    f.prior[BASELINE] = f.motion.baseline_sigma_deg * RAD_PER_DEG


@formula
def observe(f: Filter, _aid: int, fix: kalman.Array) -> int:
    """heading = the azimuth of the baseline, which is fixed in the vehicle's axes, + its error."""
    if f.phase < Phase.COARSE or np.isnan(fix[HEADING]):
        return 0
    matrix, offset_rad = ned_from_imu(f), f.gnss_heading.offset_rad
    line = add(scaled(vehicle_axis(f, 0), np.cos(offset_rad)), vehicle_axis(f, 1), np.sin(offset_rad))
    north, east, down = rotate(matrix, line)
    level = north * north + east * east
    if level < MIN_LEVEL_SQUARE:
        return 0
    open_state(f, BASELINE)
    open_state(f, MOUNT + 1)
    h = f.jacobian[0]
    by_turn = -north * down / level, -east * down / level, 1.0
    put(h, ATT, by_turn)
    h[MOUNT + 1], h[BASELINE] = -unrotate(matrix, by_turn)[2], 1.0
    h[TIME_OFFSET] = rotate(matrix, vec(f.smooth, 0))[2]
    predicted_rad = np.arctan2(east, north) + f.x[BASELINE] + h[TIME_OFFSET] * lead_s(f, fix[TIME])
    f.residual[0] = wrap_rad(fix[HEADING] * RAD_PER_DEG - predicted_rad)
    f.sigma[0] = max(fix[HEADING_SIGMA], MIN_SIGMA_DEG) * RAD_PER_DEG
    return 1


def heading(f: Filter) -> tuple[float, float] | None:
    age_s, sigma_deg = f.time_s - f.fix[TIME], f.fix[HEADING_SIGMA]
    if math.isnan(f.fix[HEADING]) or age_s > FRESH_S or sigma_deg >= MAX_FIRST_SIGMA_DEG:
        return None
    told_rad = f.fix[HEADING] * RAD_PER_DEG - f.gnss_heading.offset_rad + f.smooth[2] * age_s
    return told_rad - yaw_rad(f), (sigma_deg + FIRST_MARGIN_DEG) * RAD_PER_DEG


def supervise(f: Filter) -> None:
    if refused_for_s(f, AID) > TIMEOUT_S:
        f.refused_s[AID] = math.inf
        reset_heading(f, f.aids[AID, kalman.INNOVATION])


AID = declare(
    Aid(
        "gnss_heading", observe, FIX, gate_sigmas=4.5, noise_range=(1.0, 100.0),
        memory={"offset_rad": float}, configure=configure, heading=heading, supervise=supervise,
    )
)  # fmt: skip
