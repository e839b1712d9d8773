import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrs.config.calibration import Calibration, read_calibration, write_calibration
from mrs.errors import InputError
from mrs_messages import GnssFix, ImuSample, MagSample
from mrs_messages.fields import ACCEL, GYRO

MATRIX = ((1.02, 0.01, -0.03), (0.02, 0.97, 0.0), (0.0, 0.04, 1.1))
DRIFT = {
    "reference_c": 20,
    "min_c": 0,
    "max_c": 50,
    "gyro_rad_s_per_c": (1e-3, 0, 0),
    "gyro_rad_s_per_c2": (1e-5, 0, 0),
}
CALIBRATION = Calibration(
    accel_bias_m_s2=(0.1, 0.2, -0.3), accel_matrix=MATRIX, mag_bias_ut=(5, 6, 7), temperature=DRIFT
)


@pytest.mark.parametrize(
    ("celsius", "drift"),
    [(30.0, 0.011), (80.0, 0.039), (-40.0, -0.016), (None, 0.0), (np.nan, 0.0), (np.inf, 0.0)],
)
def test_a_sample_and_a_table_lose_their_errors(celsius, drift):
    accel = np.array(MATRIX) @ [1, 2, -9] + [0.1, 0.2, -0.3]
    cells = dict(zip(ACCEL + GYRO, [*accel, 0.5 + drift, 0, 0], strict=True)) | {
        "time_s": 1,
        "temperature_c": celsius,
    }
    sample = CALIBRATION.correct(ImuSample(**cells))
    table = CALIBRATION.correct_table({name: np.array([value], float) for name, value in cells.items()})
    assert [getattr(sample, name) for name in ACCEL + GYRO] == pytest.approx([1, 2, -9, 0.5, 0, 0])
    assert [table[name][0] for name in ACCEL + GYRO] == pytest.approx([1, 2, -9, 0.5, 0, 0])


def test_other_messages():
    assert CALIBRATION.correct(MagSample(time_s=0, mag_x_ut=6, mag_y_ut=6, mag_z_ut=6)).mag_z_ut == -1
    assert CALIBRATION.correct(fix := GnssFix(time_s=0, lat_deg=1, lon_deg=2)) is fix


@given(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 3))
def test_a_file_reads_back_exactly(tmp_path_factory, bias):
    path = tmp_path_factory.getbasetemp() / "imu.toml"
    calibration = CALIBRATION.model_copy(update={"gyro_bias_rad_s": bias})
    write_calibration(calibration, path)
    assert read_calibration(path).model_dump() == calibration.model_dump()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "it is empty"),
        ("version = 2\nnew_key = 1", "reads version 1, not 2"),
        ("gyro_matrix = [[1, 0, 0], [1, 0, 0], [0, 0, 1]]", "gyro_matrix: this matrix has no inverse"),
        ("gyro_bias = [0, 0, 0]", "did you mean 'gyro_bias_rad_s'"),
        ("accel_bias_m_s2 = [nan, 0, 0]", "accel_bias_m_s2.0"),
        ("[temperature]\nreference_c = 5\nmin_c = 10\nmax_c = 20", "between min_c and max_c"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, said):
    (tmp_path / "imu.toml").write_text(text)
    with pytest.raises(InputError, match=said):
        read_calibration(tmp_path / "imu.toml")
