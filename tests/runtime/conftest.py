import pytest

from mrs.testing.clock import FakeTimeLoop


@pytest.fixture
def anyio_backend():
    return "asyncio", {"loop_factory": FakeTimeLoop}
