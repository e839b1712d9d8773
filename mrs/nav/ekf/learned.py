"""What the filter has learned about its sensors: as a status, and as a head start for another filter."""

import math

from mrs.nav.ekf import state as s
from mrs.nav.ekf.aids import AIDS, gnss_position
from mrs.nav.ekf.state import FilterView
from mrs.nav.math import kalman
from mrs.nav.math.rotation import quat_from_rotvec
from mrs.units import RAD_PER_DEG
from mrs_messages import FilterStatus, Mode


def _three(name: str, first: int) -> dict[str, int]:
    return {name.format(axis): first + i for i, axis in enumerate("xyz")}


STATE_NAMES = {
    **_three("gyro_bias_{}_rad_s", s.GYRO_BIAS),
    **_three("accel_bias_{}_m_s2", s.ACCEL_BIAS),
    **_three("gyro_scale_{}", s.GYRO_SCALE),
    **_three("accel_scale_{}", s.ACCEL_SCALE),
    **_three("lever_{}_m", s.LEVER),
    **_three("hard_iron_{}_ut", s.HARD_IRON),
    "mount_pitch_deg": s.MOUNT,
    "mount_yaw_deg": s.MOUNT + 1,
    "axle_x_m": s.AXLE_X,
    "axle_z_m": s.AXLE_Z,
    "slip_rad_per_m_s2": s.SLIP,
    "squat_rad_per_m_s2": s.SQUAT,
    "odometer_scale": s.ODOMETER_SCALE,
    "odometer_lag_s": s.ODOMETER_LAG,
    "time_offset_s": s.TIME_OFFSET,
    "velocity_lag_s": s.VELOCITY_LAG,
    "baseline_deg": s.BASELINE,
}
_OUTLASTING = "time_s", "reset_count", "gaps", "restless_s", "odometer_signed", "period_s", "fix_period_s"


def _unit(name: str) -> float:
    return RAD_PER_DEG if name.endswith("_deg") else 1.0


def learned(f: FilterView) -> dict[str, float]:
    """Each state that is being estimated, and its sigma."""
    values, variances, found = f.x.tolist(), f.P.diagonal().tolist(), {}
    for name, state in STATE_NAMES.items():
        if variances[state] > 0:
            found[name] = values[state] / _unit(name)
            found[f"sigma_{name}"] = math.sqrt(variances[state]) / _unit(name)
    return found


def recall(f: FilterView, found: dict[str, float]) -> None:
    """Give a blank filter what another learned. Things change while they are off, and biases the most."""
    for name, state in STATE_NAMES.items():
        if name in found and f.prior[state]:
            f.x[state] = found[name] * _unit(name)
            least = f.prior[state] * (0.5 if state < s.GYRO_SCALE or state == s.TIME_OFFSET else 0.1)
            f.prior[state] = min(f.prior[state], math.hypot(2 * found[f"sigma_{name}"] * _unit(name), least))
    f.mount = quat_from_rotvec((0.0, -f.x[s.MOUNT], -f.x[s.MOUNT + 1]))


def carried_over(blank: FilterView, old: FilterView) -> FilterView:
    """A blank filter with the counts of one that is given up, and what it learned unless it went astray."""
    f = blank.copy()
    if old.fused_s[gnss_position.LEVEL] > old.lost_s + 60 or old.lost_s == -math.inf:
        recall(f, learned(old))
    f.aids, f.reset_m = old.aids, old.reset_m
    for name in _OUTLASTING:
        setattr(f, name, getattr(old, name))
    return f


def status(f: FilterView, time_s: float, mode: Mode, dropped: dict[str, int]) -> FilterStatus:
    """The status of the aids that have been heard from, and what has been learned."""
    aids = {
        name: kalman.aid_status(record)
        for name, record in zip(AIDS, f.aids, strict=False)
        if record[kalman.FUSED] or record[kalman.REJECTED]
    }
    vibration = {
        "gyro_vibration_rad_s": math.sqrt(f.vibration[:3].sum() / 3),
        "accel_vibration_m_s2": math.sqrt(f.vibration[3:].sum() / 3),
    }
    counts = dropped | ({"imu_gaps": int(f.gaps)} if f.gaps else {})
    return FilterStatus(time_s=time_s, mode=mode, aids=aids, learned=learned(f) | vibration, dropped=counts)
