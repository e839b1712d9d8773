import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mrs.nav.math import rotation


def test_rotations_agree_with_scipy_on_whole_columns():
    angles = np.random.default_rng(0).uniform([-3, -1.5, -3], [3, 1.5, 3], (200, 3))
    theirs, quat = Rotation.from_euler("xyz", angles), rotation.quat_from_euler(*angles.T)
    matrix = rotation.matrix_from_quat(quat)
    assert np.moveaxis(matrix, 2, 0) == pytest.approx(theirs.as_matrix())
    assert np.transpose(rotation.euler_from_quat(quat)) == pytest.approx(angles)
    assert np.transpose(rotation.rotvec_from_quat(quat)) == pytest.approx(theirs.as_rotvec())
    assert np.array(
        rotation.matrix_from_quat(rotation.quat_from_rotvec(theirs.as_rotvec().T))
    ) == pytest.approx(np.array(matrix))
    assert np.transpose(rotation.unrotate(matrix, angles.T)) == pytest.approx(theirs.inv().apply(angles))


@pytest.mark.parametrize("pitch_rad", [np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-9])
def test_euler_angles_keep_the_attitude_when_pointing_straight_up_or_down(pitch_rad):
    quat = rotation.quat_from_euler(0.4, pitch_rad, -2.0)
    again = rotation.matrix_from_euler(*rotation.euler_from_quat(quat))
    assert np.array(again) == pytest.approx(np.array(rotation.matrix_from_quat(quat)), abs=1e-9)
