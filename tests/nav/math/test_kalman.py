import numpy as np
import pytest
from scipy.stats import chi2, norm

from mrs.nav.math.kalman import SHARED, Aid


@pytest.mark.parametrize("rows", [1, 2, 3, 6])
def test_the_update_is_the_textbook_one(rows):
    rng = np.random.default_rng(rows)
    root, h, sigma, residual = (
        rng.normal(size=(7, 7)),
        rng.normal(size=(rows, 7)),
        rng.uniform(0.5, 2, rows),
        rng.normal(size=rows),
    )
    prior = root @ root.T
    spread = h @ prior @ h.T + np.diag(sigma**2)
    gain = prior @ h.T @ np.linalg.inv(spread)
    aid, covariance = Aid(), prior.copy()
    assert aid.update(5.0, covariance, residual, h, sigma) == pytest.approx(gain @ residual)
    assert covariance == pytest.approx(prior - gain @ h @ prior)
    status = aid.status()
    assert (status.time_s, status.fused, status.rejected) == (5.0, 1, 0)
    assert status.variance == pytest.approx(np.diag(spread))
    limit = chi2.isf(2 * norm.sf(4), rows)
    assert status.test_ratio == pytest.approx(residual @ np.linalg.solve(spread, residual) / limit, rel=0.05)


@pytest.mark.parametrize("residual", [30.0, np.nan, np.inf])
def test_a_refused_measurement_changes_nothing_and_is_counted(residual):
    aid, covariance = Aid(), np.eye(2)
    assert aid.update(0.0, covariance, residual, [1, 0], 1.0) is None
    assert (covariance == np.eye(2)).all()
    assert (aid.status().fused, aid.status().rejected) == (0, 1)


def test_ten_measurements_that_share_one_error_weigh_as_one():
    aid, covariance = Aid(), np.eye(1)
    aid.record[SHARED] = 9
    for _ in range(10):
        aid.update(0.0, covariance, 0.0, [1], 1.0)
    assert covariance[0, 0] == pytest.approx(0.5)
