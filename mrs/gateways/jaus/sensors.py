"""A position report as JAUS's pose and velocity records. What is unknown is left out."""

import math
import time
from collections.abc import Sequence

from mrs.gateways.jaus.messages import Fields
from mrs.gateways.latest import is_dated
from mrs_messages import PositionReport

Maybe = float | None


def global_pose(report: PositionReport) -> Fields:
    position = report.lat_deg, report.lon_deg, report.height_m
    attitude = report.roll_deg, report.pitch_deg, report.yaw_deg
    attitude_rms_deg = _rms(attitude, (report.sigma_roll_deg, report.sigma_pitch_deg, report.sigma_yaw_deg))
    return _known(
        report,
        lat_deg=report.lat_deg,
        lon_deg=None if report.lon_deg is None else math.remainder(report.lon_deg, 360),
        alt_m=report.height_m,
        position_rms_m=_rms(position, (report.sigma_n_m, report.sigma_e_m, report.sigma_d_m)),
        roll_rad=_wrapped_rad(report.roll_deg),
        pitch_rad=_wrapped_rad(report.pitch_deg),
        yaw_rad=_wrapped_rad(report.yaw_deg),
        attitude_rms_rad=None if attitude_rms_deg is None else math.radians(attitude_rms_deg),
    )


def velocity_state(report: PositionReport) -> Fields:
    velocity = report.vel_x_m_s, report.vel_y_m_s, report.vel_z_m_s
    rates = report.rate_x_rad_s, report.rate_y_rad_s, report.rate_z_rad_s
    # The sum of variances is the same in any axes.
    sigma_velocity = report.sigma_vel_n_m_s, report.sigma_vel_e_m_s, report.sigma_vel_d_m_s
    sigma_rates = report.sigma_rate_x_rad_s, report.sigma_rate_y_rad_s, report.sigma_rate_z_rad_s
    return _known(
        report,
        **dict(zip(("vx_mps", "vy_mps", "vz_mps"), velocity, strict=True)),
        velocity_rms_mps=_rms(velocity, sigma_velocity),
        **dict(zip(("roll_rate_radps", "pitch_rate_radps", "yaw_rate_radps"), rates, strict=True)),
        rate_rms_radps=_rms(rates, sigma_rates),
    )


def _rms(values: Sequence[Maybe], sigmas: Sequence[Maybe]) -> Maybe:
    """The RMS length of the error over the axes that are sent, if each has a sigma."""
    needed = [sigma for value, sigma in zip(values, sigmas, strict=True) if value is not None]
    known = [sigma for sigma in needed if sigma is not None]
    return math.hypot(*known) if known and len(known) == len(needed) else None


def _wrapped_rad(angle_deg: Maybe) -> Maybe:
    return None if angle_deg is None else math.radians(math.remainder(angle_deg, 360))


def _known(report: PositionReport, **values: Maybe) -> Fields:
    fields: Fields = {name: value for name, value in values.items() if value is not None}
    if is_dated(report.time_s):
        seconds, millisecond = divmod(round(report.time_s * 1000), 1000)
        utc = time.gmtime(seconds)
        fields["time"] = {
            "day": utc.tm_mday,
            "hour": utc.tm_hour,
            "minute": utc.tm_min,
            "second": utc.tm_sec,
            "millisecond": millisecond,
        }
    return fields
