"""The filter's whole state, as one record: a copy of its bytes is all that is needed to go back to it.

Errors are true minus estimated, and the attitude error φ is in north-east-down: C = exp([φ]×) Ĉ.
"""

from typing import Any

import numpy as np

from mrs.nav.math.formula import formula
from mrs.nav.math.kalman import MAX_ROWS, RECORD_SIZE
from mrs.nav.math.rotation import Mat, Quat, Vec, matrix_from_quat

Filter = Any
"""A record of the type `FILTER`, whose fields are attributes both in kernels and in Python."""

POS, VEL, ATT = 0, 3, 6  # of the IMU
GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, ACCEL_SCALE = 9, 12, 15, 18  # measured = (1 + scale) true + bias
FIX_BIAS = 21  # the slow part of the receiver's error, in units of its sigma
LEVER = 24  # what the configured arm from IMU to antenna lacks
MOUNT = 27  # pitch and yaw of the IMU in the vehicle
AXLE_X, AXLE_Z = 29, 30  # from the IMU to the point that does not slide
SLIP, SQUAT = 31, 32  # angle of that point's motion, for each m/s² sideways and forwards
ODOMETER_SCALE, ODOMETER_LAG = 33, 34
TIME_OFFSET, VELOCITY_LAG = 35, 36  # how late the IMU's stamps are; how old a fix's velocity is
BASELINE, DEVIATION = 37, 38  # heading errors of two antennas, and of the compass
HELD_YAW = 39  # the yaw at which the present stop began
HARD_IRON = 40  # the compass's own offset, which turns with the vehicle
STATES = 43
NAV = 9
"""The states before this are the navigation errors; the others have their estimates in `x`."""
INERTIAL = 21

MAX_AIDS, MAX_KINDS = 16, 8
EVENT_SIZE = 15
LINE_SIZE = STATES + 2
TICK_S = 0.1
"""The period of the covariance, and of all aids but GNSS."""
SMOOTH_S = 0.05
"""The time constant of the smoothed rates and accelerations that aids use."""
WINDOW = 8

_SHAPES: dict[str, Any] = {
    # What the vehicle and the settings say
    "car": (),
    "may_stop": (),
    "arm_control_m": 3,
    "arm_antenna_m": 3,
    "arm_odometer_m": 3,
    "baseline_rad": (),
    "declination_rad": (),
    "white": 6,  # noise densities squared, gyros and then accelerometers
    "vibration_gain": 6,
    "skew": (),
    "prefilter_s": (),
    "gnss_scale": (),
    "sideslip_scale": (),
    "prior": STATES,  # the sigma with which each state is opened
    "walk": STATES,  # variance gained in a second
    "fading": STATES,  # 1 / correlation time, or zero
    "rules": (MAX_AIDS, 4),  # each aid's least and greatest noise factor, and what it may teach
    # The estimate
    "time_s": (),
    "point": 3,  # lat_deg, lon_deg, height_m
    "vel_m_s": 3,
    "attitude": 4,
    "linearised": 4,  # the attitude in Φ
    "mount": 4,  # turns the vehicle's axes into the IMU's
    "x": STATES,
    "P": (STATES, STATES),
    # How far it has come
    "started": (),
    "steered": (),  # the heading agrees with the frame that positions are in
    "aligned": (),  # and that frame's north is north
    "on_earth": (),
    "height_known": (),
    "origin": 3,  # of local coordinates; NaN for none
    "earth_share": 3,
    "force_doubt": (),  # the share of the horizontal force that is taken as noise
    "call_s": (),  # when the supervisor is next due
    "doubt_heading": (),  # the course is to check it: after a gap ±1, the way it drove; 0.5 if it was given
    "presumed": (),  # no motion has yet shown that the car does not face the other way
    "lost": (),  # patience with refused fixes is over: 1 for their level part, plus 2 for their height
    "lost_s": (),
    "reset_count": (),
    "reset_m": 3,
    # The IMU's recent past
    "imu_s": (),
    "period_s": (),
    "samples": (),
    "gaps": (),
    "raw": (2, 6),
    "prefiltered": 6,
    "vibration": 6,  # variance of one sample
    "sensed": 6,  # corrected rate and force
    "last_sensed": 6,
    "smooth": 6,
    "accel_ned_m_s2": 3,  # smoothed
    "surge_m_s2": 3,  # smoothed rate of change of the velocity in body axes
    "turned_rad": (),  # about the vertical, since the start
    # Since the last step of the covariance, and since the last tick
    "span_s": (),
    "squares_s2": (),  # Σ dt², by which the errors of single samples add up
    "transition": (NAV, STATES),  # Φ − I
    "keep": STATES,
    "tick_s": (),
    "tick_sum": 7,
    "window": (WINDOW, 6),
    "ticks": (),
    # Aids
    "aids": (MAX_AIDS, RECORD_SIZE),
    "noise": MAX_AIDS,  # learned factor on each aid's variance
    "imu_noise": 2,  # and on that of the gyros and of the accelerometers
    "likeness": (),  # the correlation of one fix's innovation with the last one's
    "fused_s": MAX_AIDS,
    "refused_s": MAX_AIDS,  # the start of a run of rejections, or infinity
    "latest": (MAX_KINDS, EVENT_SIZE),  # the last event of each kind but the IMU's and fixes
    "fix": EVENT_SIZE,
    "has_fix": (),
    "fix_period_s": (),
    "misses_m": (2, 3),  # the last two innovations of position
    "refusals": 2,  # in a row: horizontal, vertical
    "jumped": 2,  # whether they began with a jump of the fixes
    "still": (),
    "cruise_m_s": (),  # the highest recent speed
    "restless_s": (),  # no stop is believed before this time
    "odometer": 3,  # this tick's count, and sums of speed and of age
    "odometer_m_s": (),
    "odometer_last_m_s": (),
    "odometer_signed": (),
    "usual_field": 2,  # strength and dip
    # For reports and the smoother
    "applied": STATES,
    "spread": (NAV + 1, LINE_SIZE),
    "sigmas": 12,  # as reported: position, velocity, attitude in degrees, rates
    "seam": (),
    # Scratch
    "jacobian": (NAV, STATES),
    "residual": MAX_ROWS,
    "sigma": MAX_ROWS,
    "work": (NAV, LINE_SIZE),
    "correction": STATES,
}
FILTER = np.dtype([(name, float, shape) for name, shape in _SHAPES.items()], align=True)

SMOOTH_SEAM, JUMP_SEAM, CUT_SEAM = 0.0, 1.0, 2.0
"""How the next step joins the last: by the model, with a jump that the model allows, or not at all."""


class FilterView:
    """A filter's record as Python sees it. numpy's own attribute access is ten times slower."""

    array: Any
    _record: Any

    def __init__(self, array: Any) -> None:
        self.__dict__.update(array=array, _record=array[0])
        self.__dict__.update({name: array[name][0] for name, shape in _SHAPES.items() if shape != ()})

    def __getattr__(self, name: str) -> Any:
        return float(self._record[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._record[name] = value

    def copy(self) -> "FilterView":
        """Another filter in the same state."""
        return FilterView(np.frombuffer(bytearray(self.save()), FILTER))

    def save(self) -> bytes:
        """The state, for `load`."""
        return self.array.view(np.uint8).tobytes()

    def load(self, saved: bytes) -> None:
        """Return to a saved state."""
        self.array.view(np.uint8)[:] = np.frombuffer(saved, np.uint8)


@formula
def vec(cells: Any, at: int) -> Vec:
    """Three cells of an array."""
    return cells[at], cells[at + 1], cells[at + 2]


@formula
def put(cells: Any, at: int, value: Vec) -> None:
    """Set three cells of an array."""
    cells[at], cells[at + 1], cells[at + 2] = value


@formula
def quat(cells: Any) -> Quat:
    """An array of four as a quaternion."""
    return cells[0], cells[1], cells[2], cells[3]


@formula
def put_quat(cells: Any, value: Quat) -> None:
    """Set an array of four."""
    cells[0], cells[1], cells[2], cells[3] = value


@formula
def ned_from_imu(f: Filter) -> Mat:
    """The attitude matrix C."""
    return matrix_from_quat(quat(f.attitude))
