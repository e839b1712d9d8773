"""What each IMU sample does: it moves the estimate, and adds to the error model of the present step."""

from mrs.nav.ekf.core.events import DATA, TIME
from mrs.nav.ekf.core.state import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ATT,
    GYRO_BIAS,
    GYRO_SCALE,
    SMOOTH_S,
    VEL,
    WINDOW,
    Filter,
    ned_from_imu,
    put,
    put_quat,
    quat,
    vec,
)
from mrs.nav.math.formula import formula
from mrs.nav.math.kalman import Array
from mrs.nav.math.rotation import add, cross, matrix_from_quat, rotate, scaled, unrotate
from mrs.nav.math.strapdown import compensated, mechanise
from mrs.units import STANDARD_GRAVITY_M_S2

VIBRATION_S = 1.0  # vibration is averaged for so long: it changes with the road and the engine
PERIOD_SAMPLES = 50  # the sample period is averaged over so many, which evens out the stamps' jitter
PARKED_M_S, PARKED_RAD_S = 0.1, 0.02  # slower than this, a vehicle that parks has not yet moved off


@formula
def sense(f: Filter, event: Array) -> float:
    """Measure the vibration, and take the known errors out of a sample. Returns the time that it covers."""
    dt_s = event[TIME] - f.time_s
    f.samples += 1
    if f.samples > 1:
        f.period_s += (dt_s - f.period_s) / min(f.samples - 1, PERIOD_SAMPLES)
    learning = max(dt_s / VIBRATION_S, 1.0 / f.samples)
    passing = dt_s / (dt_s + f.prefilter_s) if f.prefilter_s > 0.0 else 1.0
    for i in range(6):
        raw = event[DATA + i]
        bend = raw - 2.0 * f.raw[0, i] + f.raw[1, i]  # blind to smooth motion; white noise gives 6 σ²
        f.vibration[i] += learning * (bend * bend / 6.0 - f.vibration[i])
        f.raw[1, i], f.raw[0, i] = f.raw[0, i], raw
        f.tick_sum[i] += raw * dt_s
        f.prefiltered[i] += passing * (raw - f.prefiltered[i])
        f.last_sensed[i] = f.sensed[i]
        f.sensed[i] = (f.prefiltered[i] - f.x[GYRO_BIAS + i]) / (1.0 + f.x[GYRO_SCALE + i])
        f.smooth[i] += dt_s / (dt_s + SMOOTH_S) * (f.sensed[i] - f.smooth[i])
    f.tick_sum[6] += dt_s
    f.span_s += dt_s
    f.squares_s2 += dt_s * dt_s
    f.time_s = f.imu_s = event[TIME]
    return dt_s


@formula
def move(f: Filter, dt_s: float) -> None:
    """Advance position, velocity and attitude by the sample just sensed."""
    turn_rad, push_m_s = compensated(
        scaled(vec(f.sensed, 0), dt_s),
        scaled(vec(f.sensed, 3), dt_s),
        scaled(vec(f.last_sensed, 0), dt_s),
        scaled(vec(f.last_sensed, 3), dt_s),
    )
    point, vel_m_s, attitude = mechanise(
        vec(f.point, 0), vec(f.vel_m_s, 0), quat(f.attitude), turn_rad, push_m_s, dt_s, vec(f.earth_share, 0)
    )
    put(f.point, 0, point)
    put(f.vel_m_s, 0, vel_m_s)
    put_quat(f.attitude, attitude)


@formula
def linearise(f: Filter, dt_s: float) -> None:
    """Add the terms of Φ that change from sample to sample, and smooth the accelerations."""
    matrix, rate, force = ned_from_imu(f), vec(f.sensed, 0), vec(f.sensed, 3)
    force_ned = rotate(matrix, force)
    accel_ned = force_ned[0], force_ned[1], force_ned[2] + STANDARD_GRAVITY_M_S2
    surge = add(unrotate(matrix, accel_ned), cross(rate, unrotate(matrix, vec(f.vel_m_s, 0))), -1.0)
    smoothing, a = dt_s / (dt_s + SMOOTH_S), f.transition
    f.turned_rad += rotate(matrix, rate)[2] * dt_s
    slow = abs(f.vel_m_s[0]) + abs(f.vel_m_s[1]) < PARKED_M_S and abs(f.smooth[2]) < PARKED_RAD_S
    at_rest = f.still or (f.motion.parks and slow)
    if not at_rest:  # there, corrections of the attitude would pass for turns that reveal the biases
        put_quat(f.linearised, quat(f.attitude))
    held = matrix_from_quat(quat(f.linearised))
    for i in range(3):
        f.accel_ned_m_s2[i] += smoothing * (accel_ned[i] - f.accel_ned_m_s2[i])
        f.surge_m_s2[i] += smoothing * (surge[i] - f.surge_m_s2[i])
        for j in range(3):
            c = held[i][j] * dt_s
            a[VEL + i, ACCEL_BIAS + j] -= c  # δv̇ = −C δb_a − C diag(f) δs_a …
            a[VEL + i, ACCEL_SCALE + j] -= c * force[j]
            a[ATT + i, GYRO_BIAS + j] -= c  # φ̇ = −C δb_g − C diag(ω) δs_g …
            a[ATT + i, GYRO_SCALE + j] -= c * rate[j]
    # δv̇ = −[f]× φ: a tilt leaks force into velocity. At rest, a level force is only noise and tilt, and
    # would pass for news of the heading.
    level_s = 0.0 if at_rest else dt_s
    north, east, down = force_ned[0] * level_s, force_ned[1] * level_s, force_ned[2] * dt_s
    a[VEL, ATT + 1] += down
    a[VEL + 1, ATT] -= down
    a[VEL, ATT + 2] -= east
    a[VEL + 2, ATT] += east
    a[VEL + 1, ATT + 2] += north
    a[VEL + 2, ATT + 1] -= north


@formula
def end_tick(f: Filter) -> None:
    """Move the IMU's means over this tick into the window."""
    for i in range(6):
        for k in range(WINDOW - 1, 0, -1):
            f.window[k, i] = f.window[k - 1, i]
        f.window[0, i] = f.tick_sum[i] / (f.tick_sum[6] + 1e-12)
        f.tick_sum[i] = 0.0
    f.tick_sum[6] = 0.0
    f.ticks += 1
