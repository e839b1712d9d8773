import numpy as np
import pytest

from mrs.nav.ekf.aids.gnss_velocity import AID
from mrs.nav.ekf.core.fusion import TEACHES_IMU, fuse
from mrs.nav.ekf.core.history import NO_HISTORY
from mrs.nav.ekf.core.state import VEL
from tests.nav.ekf.drives import started


def measure(f, time_s, north_m_s, sigma_m_s):
    f.time_s, f.jacobian[0, VEL], f.residual[0], f.sigma[0] = time_s, 1.0, north_m_s - f.vel_m_s[0], sigma_m_s
    return fuse(f, NO_HISTORY, AID, time_s, 1)


def test_an_update_moves_the_estimate_and_leaves_the_scratch_clear():
    f = started()
    f.P[VEL, VEL] = 3.0
    assert measure(f, 1.0, 2.0, 1.0)
    assert (f.vel_m_s[0], f.P[VEL, VEL], f.fused_s[AID]) == pytest.approx((1.5, 0.75, 1.0))
    assert not f.jacobian.any()
    assert not f.correction.any()


def test_a_run_of_refusals_is_timed_from_its_first_and_ends_with_a_pass():
    f = started()
    f.P[VEL, VEL] = 1.0
    assert not any(measure(f, time_s, 100.0, 0.1) for time_s in (1.0, 2.0))
    assert (f.vel_m_s[0], f.refused_s[AID]) == (0, 1.0)
    assert measure(f, 3.0, 0.0, 0.1)
    assert f.refused_s[AID] == np.inf


@pytest.mark.parametrize(("true_m_s", "factor"), [(0.3, 9), (0.07, 0.49), (0.001, 0.3), (10, 400)])
def test_the_noise_factor_follows_the_innovations_within_its_declared_range(true_m_s, factor):
    f, rng, factors = started(), np.random.default_rng(0), []
    f.rules[AID, TEACHES_IMU] = False
    for time_s in range(1000):
        measure(f, time_s, rng.normal(0, true_m_s), 0.1)
        factors.append(f.noise[AID])
    assert np.mean(factors[200:]) == pytest.approx(factor, rel=0.2)
