import pytest

from harness.in_process import in_process
from tests.runtime.talkers import MISSION, Mission, Pilot, Planner, table

pytestmark = pytest.mark.anyio

BOTH = table("planner", Planner) + table("pilot", Pilot)


async def had(system):
    await system.clock.sleep(1)
    return (await system.send("query-status", "pilot")).status.detail.get("had")


async def test_one_that_is_there_from_the_start_gets_each_message_once(tmp_path):
    async with in_process(tmp_path, BOTH) as system:
        system.start("planner")
        system.start("pilot")
        assert await had(system) == "12"


async def test_a_restarted_subscriber_gets_the_last_one_though_its_publisher_has_ended(tmp_path):
    async with in_process(tmp_path, BOTH) as system:
        await system.start("planner", restarts=1).wait()
        system.start("pilot", restarts=1)
        assert await had(system) == "2"
        system.bus.publish(MISSION, Mission(waypoints=[(0, 0)] * 3))
        assert await had(system) == "23"


async def test_of_two_publishers_the_later_counts_whatever_the_date_says(tmp_path, monkeypatch):
    async with in_process(tmp_path, BOTH) as system:
        system.start("planner", restarts=1)
        await system.clock.sleep(0.6)
        monkeypatch.setattr("time.time_ns", lambda: 0)
        system.bus.publish(MISSION, Mission(waypoints=[(0, 0)] * 3))
        await system.clock.sleep(0.01)
        system.start("pilot", restarts=1)
        assert await had(system) == "3"


async def test_each_new_subscription_begins_with_the_last_one(tmp_path):
    async with in_process(tmp_path, table("planner", Planner)) as system:
        early = system.heard(MISSION)
        await system.start("planner").wait()
        assert system.heard(MISSION) == system.heard(MISSION) == early[1:] != []
