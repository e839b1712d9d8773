"""A position report with every field that NMEA carries."""

from mrs_messages import PositionReport

REPORT = PositionReport(
    time_s=1710438330.25,
    mode="aided",
    lat_deg=-33.8567844,
    lon_deg=-151.2152967,
    height_m=1601.47,
    geoid_separation_m=-21.5,
    vel_n_m_s=-3.0,
    vel_e_m_s=4.0,
    roll_deg=1.5,
    pitch_deg=-2.25,
    yaw_deg=-90.0,
    sigma_n_m=0.3,
    sigma_e_m=0.4,
    sigma_d_m=1.2,
    sigma_yaw_deg=0.5,
)


def changed(**fields):
    return REPORT.model_copy(update=fields)
