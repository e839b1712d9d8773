import pytest

from harness.in_process import FAKE_TIME


@pytest.fixture
def anyio_backend():
    return FAKE_TIME
