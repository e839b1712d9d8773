"""The strapdown mechanisation in north-east-down, on the WGS 84 Earth."""

from mrs.nav.math.earth import displaced, earth_rate_rad_s, gravity_m_s2, transport_rate_rad_s
from mrs.nav.math.formula import formula
from mrs.nav.math.rotation import (
    Quat,
    Vec,
    add,
    cross,
    matrix_from_quat,
    quat_from_rotvec,
    quat_multiply,
    rotate,
    scaled,
)
from mrs.units import RAD_PER_DEG


@formula
def compensated(angle_rad: Vec, push_m_s: Vec, last_angle_rad: Vec, last_push_m_s: Vec) -> tuple[Vec, Vec]:
    """One sample's rotation vector, and its velocity change in the body's axes at its start.

    The arguments are ∫ω dt and ∫f dt over this sample and the one before, which is taken to be as long.
    """
    # Coning: φ = Δθ + Δθ₋ × Δθ / 12
    turn_rad = add(angle_rad, cross(last_angle_rad, angle_rad), 1 / 12)
    # The body turns while it is pushed: Δθ × Δv / 2 + Δθ × (Δθ × Δv) / 6
    swept = cross(angle_rad, push_m_s)
    turned = add(add(push_m_s, swept, 1 / 2), cross(angle_rad, swept), 1 / 6)
    # Sculling: (Δθ₋ × Δv + Δv₋ × Δθ) / 12
    sculling = add(cross(last_angle_rad, push_m_s), cross(last_push_m_s, angle_rad), 1.0)
    return turn_rad, add(turned, sculling, 1 / 12)


@formula
def mechanise(
    point: Vec, vel_m_s: Vec, attitude: Quat, turn_rad: Vec, push_m_s: Vec, dt_s: float, earth_share: Vec
) -> tuple[Vec, Vec, Quat]:
    """(lat_deg, lon_deg, height_m), velocity and attitude after one `compensated` sample.

    `earth_share` is (1, 1, 1), or zero for each part of the Earth's rate whose direction is not known.
    """
    lat_rad = point[0] * RAD_PER_DEG
    north, _, down = earth_rate_rad_s(lat_rad)
    earth = north * earth_share[0], 0.0, down * earth_share[2]
    frame_rate = add(earth, transport_rate_rad_s(lat_rad, point[2], vel_m_s), 1.0)

    # v̇ = C f − (2 Ω + ρ) × v + g, with C taken to the middle of the frame's own turn
    push_ned = rotate(matrix_from_quat(attitude), push_m_s)
    push_ned = add(push_ned, cross(frame_rate, push_ned), -0.5 * dt_s)
    gravity = 0.0, 0.0, gravity_m_s2(lat_rad, point[2])
    pull = add(gravity, cross(add(frame_rate, earth, 1.0), vel_m_s), -1.0)
    new_vel_m_s = add(add(vel_m_s, push_ned, 1.0), pull, dt_s)

    # q ← q(−(Ω + ρ) dt) ⊗ q ⊗ q(φ)
    frame_turn = quat_from_rotvec(scaled(frame_rate, -dt_s))
    w, x, y, z = quat_multiply(frame_turn, quat_multiply(attitude, quat_from_rotvec(turn_rad)))
    unit = 1.5 - 0.5 * (w * w + x * x + y * y + z * z)  # 1 / |q|, this close to 1

    step_m = scaled(add(vel_m_s, new_vel_m_s, 1.0), 0.5 * dt_s)
    return displaced(point, step_m), new_vel_m_s, (w * unit, x * unit, y * unit, z * unit)
