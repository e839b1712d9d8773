import pytest

from harness.in_process import FAKE_TIME, in_process
from mrs_messages import FilterStatus, topics


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", [FAKE_TIME])
async def test_the_status_carries_the_filters_and_goes_on_in_standby(tmp_path):
    async with in_process(tmp_path, "[components.sysman]") as system:
        statuses = system.heard(topics.STATUS)
        system.start("sysman", state="standby")
        await system.clock.sleep(1.1)
        assert statuses[-1].filter is None
        system.bus.publish(topics.FILTER_STATUS, sent := FilterStatus(time_s=1, mode="aided"))
        await system.clock.sleep(0.5)
        assert statuses[-1].filter == sent


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", [FAKE_TIME])
async def test_a_change_of_health_is_passed_on_at_once(tmp_path):
    async with in_process(tmp_path, "[components.sysman]") as system:
        statuses = system.heard(topics.STATUS)
        system.start("sysman")
        await system.clock.sleep(1.1)
        for health in ("good", "unusable"):
            system.bus.publish(topics.FILTER_STATUS, FilterStatus(time_s=1, mode="aided", health=health))
            await system.clock.sleep(0.01)
            assert statuses[-1].filter.health == health
