import numpy as np
import pytest

from mrs.sim.emulators.device import resampled


def test_resampling_keeps_the_integral():
    rng = np.random.default_rng(0)
    time_s = np.r_[0, np.sort(rng.uniform(0, 10, 1000)), 10]
    table = {"time_s": time_s, "speed_m_s": rng.normal(size=len(time_s))}
    steady = resampled(table, 12.5)
    assert np.diff(steady["time_s"]) == pytest.approx(0.08)
    assert steady["speed_m_s"].sum() * 0.08 == pytest.approx(table["speed_m_s"][1:] @ np.diff(time_s))
