"""Vectors, rotation matrices and quaternions, as tuples of components.

A component is a float or an array, so one formula serves a kernel and a whole column of a drive: a vector is
`(x, y, z)` or an array of shape (3,) or (3, N). Results are tuples; `np.array(result)` stacks them.
A matrix is three rows. A quaternion is Hamilton's `(w, x, y, z)`. Both turn body axes into north-east-down.
Euler angles are roll, pitch and yaw in radians, with C = Rz(yaw) Ry(pitch) Rx(roll).
"""

from typing import Any

import numpy as np

from mrs.nav.math.formula import Real, formula

Vec = Any
Mat = Any
Quat = Any


@formula
def wrap_rad(angle_rad: Real) -> Real:
    """The same angle in [−π, π)."""
    return angle_rad - 2 * np.pi * np.floor(angle_rad / (2 * np.pi) + 0.5)


@formula
def wrap_deg(angle_deg: Real) -> Real:
    """The same angle in [−180, 180)."""
    return angle_deg - 360.0 * np.floor(angle_deg / 360.0 + 0.5)


@formula
def add(a: Vec, b: Vec, times: Real) -> Vec:
    """a + times · b."""
    return a[0] + times * b[0], a[1] + times * b[1], a[2] + times * b[2]


@formula
def scaled(a: Vec, times: Real) -> Vec:
    """times · a."""
    return times * a[0], times * a[1], times * a[2]


@formula
def dot(a: Vec, b: Vec) -> Real:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@formula
def cross(a: Vec, b: Vec) -> Vec:
    """a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def skew(a: Vec) -> Any:
    """The array [a]×, for which [a]× b = a × b."""
    return np.array([[0.0, -a[2], a[1]], [a[2], 0.0, -a[0]], [-a[1], a[0], 0.0]])


@formula
def rotate(matrix: Mat, a: Vec) -> Vec:
    """C a."""
    return dot(matrix[0], a), dot(matrix[1], a), dot(matrix[2], a)


@formula
def unrotate(matrix: Mat, a: Vec) -> Vec:
    """Cᵀ a."""
    return add(add(scaled(matrix[0], a[0]), matrix[1], a[1]), matrix[2], a[2])


@formula
def quat_multiply(a: Quat, b: Quat) -> Quat:
    """The rotation b, and then a."""
    aw, ax, ay, az = a
    bw, bx, by, bz = b
    return (
        aw * bw - ax * bx - ay * by - az * bz,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
    )


@formula
def quat_inverse(q: Quat) -> Quat:
    """The opposite rotation."""
    return q[0], -q[1], -q[2], -q[3]


@formula
def quat_from_rotvec(angle_rad: Vec) -> Quat:
    """The rotation by |angle| about its direction."""
    size = np.sqrt(dot(angle_rad, angle_rad)) + 1e-150  # sin(x)/x is exact this close to zero
    x, y, z = scaled(angle_rad, np.sin(0.5 * size) / size)
    return np.cos(0.5 * size), x, y, z


def rotvec_from_quat(q: Quat) -> Vec:
    """The shortest rotation vector of a quaternion."""
    sine = np.sqrt(dot(q[1:], q[1:])) + 1e-150
    return scaled(q[1:], np.copysign(2.0, q[0]) * np.arctan2(sine, np.abs(q[0])) / sine)


def quat_from_euler(roll_rad: Real, pitch_rad: Real, yaw_rad: Real) -> Quat:
    """The attitude with these Euler angles."""
    roll = np.cos(roll_rad / 2), np.sin(roll_rad / 2), 0.0, 0.0
    pitch = np.cos(pitch_rad / 2), 0.0, np.sin(pitch_rad / 2), 0.0
    yaw = np.cos(yaw_rad / 2), 0.0, 0.0, np.sin(yaw_rad / 2)
    return quat_multiply(yaw, quat_multiply(pitch, roll))


@formula
def matrix_from_quat(q: Quat) -> Mat:
    """The matrix of a unit quaternion."""
    w, x, y, z = q
    return (
        (1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)),
        (2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)),
        (2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)),
    )


def matrix_from_euler(roll_rad: Real, pitch_rad: Real, yaw_rad: Real) -> Mat:
    """The matrix with these Euler angles."""
    return matrix_from_quat(quat_from_euler(roll_rad, pitch_rad, yaw_rad))


@formula
def euler_from_quat(q: Quat) -> Vec:
    """Roll, pitch and yaw, with roll and yaw in [−π, π).

    Half sums and differences keep the three angles true to the attitude at ±90° of pitch too, where only
    roll ∓ yaw is defined.
    """
    w, x, y, z = q
    a, b, c, d = w - y, x + z, w + y, z - x
    half_sum, half_difference = np.arctan2(b, a), np.arctan2(d, c)
    pitch = 2.0 * np.arctan2(np.sqrt(c * c + d * d), np.sqrt(a * a + b * b)) - np.pi / 2
    return wrap_rad(half_sum - half_difference), pitch, wrap_rad(half_sum + half_difference)


def euler_from_matrix(matrix: Any) -> tuple[float, float, float]:
    """Roll, pitch and yaw of a rotation matrix. With x straight up or down, the roll is taken as zero."""
    pitch = np.arctan2(-matrix[2, 0], np.hypot(matrix[2, 1], matrix[2, 2]))
    if abs(matrix[2, 0]) > 1 - 1e-12:
        return 0.0, pitch, np.arctan2(-matrix[0, 1], matrix[1, 1])
    return np.arctan2(matrix[2, 1], matrix[2, 2]), pitch, np.arctan2(matrix[1, 0], matrix[0, 0])


def level(force_m_s2: Vec) -> tuple[Real, Real]:
    """Roll and pitch of a body at rest that feels this specific force."""
    x, y, z = force_m_s2
    return np.arctan2(-y, -z), np.arctan2(x, np.hypot(y, z))
