import pytest

from mrs.sim.drive import simulate
from mrs.sim.scenarios import scenario


@pytest.fixture(scope="module")
def drive():
    gnss = {"outages_s": [], "noise_m": 4, "wander_m": 0.1, "multipath_m": 0}
    return simulate(scenario("planar", duration_s=90, imu={"rate_hz": 20}, steering=False, gnss=gnss))
