"""Points on the vehicle and how they move, each with its row of the Jacobian."""

from mrs.nav.ekf.core.state import (
    ATT,
    AXLE_X,
    AXLE_Z,
    LEVER,
    MOUNT,
    POS,
    SMOOTH_S,
    TIME_OFFSET,
    VEL,
    Filter,
    ned_from_imu,
    put,
    quat,
    vec,
)
from mrs.nav.math.formula import formula
from mrs.nav.math.kalman import Array
from mrs.nav.math.rotation import Vec, add, cross, dot, matrix_from_quat, rotate, scaled, unrotate

CLEAR_SQUARES = 12.0  # an acceleration is real beyond 3.5 sigmas of the vibration that smoothing leaves,
CLEAR_M_S2 = 0.1  # and beyond what a small tilt leaks into it
WARM_TICKS = 10  # after a start or a gap, `wheel_speed` waits so long for its smoothed inputs


@formula
def unit(axis: int) -> Vec:
    """The unit vector along an axis."""
    return 1.0 if axis == 0 else 0.0, 1.0 if axis == 1 else 0.0, 1.0 if axis == 2 else 0.0


@formula
def beyond_noise(f: Filter, accel_m_s2: float) -> float:
    """A smoothed acceleration, or zero if it may be vibration. Noise in a Jacobian pulls delays to zero."""
    vibration = (f.vibration[3] + f.vibration[4] + f.vibration[5]) / 3.0
    variance = vibration * f.period_s / (f.period_s + 2.0 * SMOOTH_S)
    return accel_m_s2 if accel_m_s2 * accel_m_s2 > CLEAR_SQUARES * variance + CLEAR_M_S2 * CLEAR_M_S2 else 0.0


@formula
def lead_s(f: Filter, time_s: float) -> float:
    """How far a time on the GNSS's clock lies ahead of the estimate."""
    return time_s - f.time_s + f.x[TIME_OFFSET]


@formula
def point_motion(f: Filter, arm_m: Array, lead: float, rate_rad_s: Vec) -> tuple[Vec, Vec]:
    """From the IMU to a point `lead` seconds on, and that point's velocity then. The arm is as configured."""
    matrix, true_arm_m = ned_from_imu(f), add(vec(arm_m, 0), vec(f.x, LEVER), 1.0)
    vel_m_s = add(vec(f.vel_m_s, 0), rotate(matrix, cross(rate_rad_s, true_arm_m)), 1.0)
    accel = vec(f.accel_ned_m_s2, 0)
    # C l + (v + C ω × l) t + a t² / 2
    offset_m = add(add(rotate(matrix, true_arm_m), vel_m_s, lead), accel, 0.5 * lead * lead)
    return offset_m, add(vel_m_s, accel, lead)


@formula
def position_row(f: Filter, h: Array, arm_m: Array, lead: float, along: Vec) -> None:
    """Fill the Jacobian of that point's position along a direction."""
    matrix = ned_from_imu(f)
    put(h, POS, along)
    put(h, VEL, scaled(along, lead))
    put(h, ATT, cross(rotate(matrix, add(vec(arm_m, 0), vec(f.x, LEVER), 1.0)), along))
    put(h, LEVER, unrotate(matrix, along))
    h[TIME_OFFSET] = dot(along, vec(f.vel_m_s, 0))


@formula
def velocity_row(f: Filter, h: Array, arm_m: Array, along: Vec) -> None:
    """Fill the Jacobian of that point's velocity along a direction."""
    matrix, rate = ned_from_imu(f), vec(f.smooth, 0)
    put(h, VEL, along)
    put(h, ATT, cross(rotate(matrix, cross(rate, add(vec(arm_m, 0), vec(f.x, LEVER), 1.0))), along))
    put(h, LEVER, cross(unrotate(matrix, along), rate))
    h[TIME_OFFSET] = beyond_noise(f, dot(along, vec(f.accel_ned_m_s2, 0)))


@formula
def vehicle_axis(f: Filter, axis: int) -> Vec:
    """Forward, right or down, in the IMU's axes."""
    return rotate(matrix_from_quat(quat(f.mount)), unit(axis))


@formula
def wheel_speed(f: Filter, h: Array, axis: int, right_m: float) -> float:
    """The smoothed speed along a vehicle axis, of a point on the rear axle. Fills its Jacobian."""
    matrix, rate, vel_m_s = ned_from_imu(f), vec(f.smooth, 0), vec(f.vel_m_s, 0)
    along = vehicle_axis(f, axis)
    # m · (Cᵀ v + ω × r); a first-order smoother trails its input by its time constant times its slope
    body_m_s = add(unrotate(matrix, vel_m_s), vec(f.surge_m_s2, 0), -SMOOTH_S)
    body_m_s = add(body_m_s, cross(rate, (f.x[AXLE_X], right_m, f.x[AXLE_Z])), 1.0)
    along_ned = rotate(matrix, along)
    put(h, VEL, along_ned)
    put(h, ATT, cross(along_ned, vel_m_s))
    _, h[MOUNT], h[MOUNT + 1] = cross(body_m_s, along)
    h[AXLE_X], _, h[AXLE_Z] = cross(along, rate)
    return dot(along, body_m_s)
