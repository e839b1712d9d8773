import numpy as np
import pytest

from mrs.nav.ekf.core import resets
from mrs.nav.ekf.core.phases import Phase
from mrs.nav.ekf.core.state import ATT, LEVER, POS, TIME_OFFSET, ned_from_imu
from mrs.nav.math.earth import displaced, offset_ned_m
from mrs.nav.math.rotation import rotate
from tests.nav.ekf.drives import started


def antenna(f):
    return displaced(f.point, rotate(ned_from_imu(f), f.arm_antenna_m))


def test_a_heading_is_set_by_turning_about_the_antenna():
    f = started(gnss={"offset_m": (2, 0, -1)})
    f.has_fix, before = True, antenna(f)
    resets.turn(f, np.pi / 2, 0.1)
    assert (resets.yaw_rad(f), f.phase) == (pytest.approx(np.pi / 2), Phase.COARSE)
    assert offset_ned_m(before, antenna(f)) == pytest.approx((0, 0, 0), abs=1e-5)
    assert np.sqrt(f.P.diagonal()[[POS, POS + 1, ATT + 2]]) == pytest.approx((0.2, 0, 0.1))


@pytest.mark.parametrize(("sigma_rad", "phase"), [(0.2, Phase.COARSE), (0.02, Phase.FINE)])
def test_the_lever_arm_and_the_time_offset_are_opened_only_once_the_heading_has_settled(sigma_rad, phase):
    f = started()
    f.has_fix, f.fix = True, 0.01
    resets.turn(f, 0.0, sigma_rad)
    resets.settle(f)
    assert f.phase == phase
    assert (f.P[LEVER, LEVER] > 0) == (f.P[TIME_OFFSET, TIME_OFFSET] > 0) == (phase == Phase.FINE)
