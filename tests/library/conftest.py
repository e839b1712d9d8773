import pytest

import mrs


@pytest.fixture(scope="session")
def drive():
    return mrs.simulate(duration_s=40, seed=1, odometer=True, imu={"rate_hz": 50})


@pytest.fixture(scope="session")
def solution(drive):
    return mrs.solve(drive)
