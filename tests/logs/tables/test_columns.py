import numpy as np
import pytest

from mrs.logs.tables.columns import recognise


@pytest.mark.parametrize(
    ("label", "name", "scale"),
    [
        ("Gyro X (°/s)", "gyro_x_rad_s", np.pi / 180),
        ("gz_dps", "gyro_z_rad_s", np.pi / 180),
        ("w_RS_S_y [rad s^-1]", "gyro_y_rad_s", 1),
        ("field.angular_velocity.x", "gyro_x_rad_s", 1),
        ("accel_x_g", "accel_x_m_s2", 9.80665),
        ("Acceleration z (m/s²)", "accel_z_m_s2", 1),
        ("AccY[mg]", "accel_y_m_s2", 9.80665e-3),
        ("ax (LSB)", "accel_x_m_s2", None),
        ("timestamp [µs]", "time_s", 1e-6),
        ("millis", "time_s", 1e-3),
        ("Time (UTC)", "time_s", None),
        ("height_m [m]", "height_m", 1),
        ("height_m [ft]", "height_m", None),
        ("Altitude (MSL)", "msl_height_m", 1),
        ("GPS Speed (km/h)", "speed_m_s", 1 / 3.6),
        ("lat_e7", "lat_deg", 1e-7),
        ("Mag X (gauss)", "mag_x_ut", 100),
    ],
)
def test_a_label_gives_the_column_and_its_unit(label, name, scale):
    column = recognise(label)
    assert (column.name, column.scale) == (name, pytest.approx(scale))
