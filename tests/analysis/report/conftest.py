import pytest

from mrs.sim.drive import simulate
from mrs.sim.settings import Scenario
from tests.analysis.report.runs import FAULTY


@pytest.fixture(scope="module")
def faulty():
    return simulate(FAULTY)


@pytest.fixture(scope="module")
def sound():
    return simulate(Scenario(duration_s=120, seed=2))
