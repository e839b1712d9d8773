import pytest

from mrs.sim.drive import simulate
from tests.analysis.report.runs import FAULTY


@pytest.fixture(scope="module")
def faulty():
    return simulate(FAULTY)
