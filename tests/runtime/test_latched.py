from harness.support import unstarted
from tests.runtime.talkers import MISSION, Mission, Pilot, Planner, table

BOTH = table("planner", Planner) + table("pilot", Pilot)


def had(system):
    system.advance(1)
    return system.send("query-status", "pilot").status.detail.get("had")


def test_one_that_is_there_from_the_start_gets_each_message_once(tmp_path):
    with unstarted(tmp_path, BOTH) as system:
        system.start("planner")
        system.start("pilot")
        assert had(system) == "12"


def test_a_restarted_subscriber_gets_the_last_one_though_its_publisher_has_ended(tmp_path):
    with unstarted(tmp_path, BOTH) as system:
        system.launch("planner", restarts=1)
        system.wait_until(lambda: not system.is_running("planner"))
        system.launch("pilot", restarts=1)
        assert had(system) == "2"
        system.publish(MISSION, Mission(waypoints=[(0, 0)] * 3))
        assert had(system) == "23"


def test_of_two_publishers_the_later_counts_whatever_the_date_says(tmp_path, monkeypatch):
    with unstarted(tmp_path, BOTH) as system:
        system.launch("planner", restarts=1)
        system.advance(0.6)
        monkeypatch.setattr("time.time_ns", lambda: 0)
        system.publish(MISSION, Mission(waypoints=[(0, 0)] * 3))
        system.advance(0.01)
        system.launch("pilot", restarts=1)
        assert had(system) == "3"


def test_each_new_subscription_begins_with_the_last_one(tmp_path):
    with unstarted(tmp_path, table("planner", Planner)) as system:
        early = system.published(MISSION)
        system.start("planner")
        system.wait_until(lambda: not system.is_running("planner"))
        for _ in range(2):
            assert system.run(system.bus.subscribe(MISSION).receive) == early[1]
