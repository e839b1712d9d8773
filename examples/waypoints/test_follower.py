"""The follower by itself, and then in the whole loop. Run `pytest` in this folder."""

import math
from pathlib import Path

import pytest

from follower import Follower
from missions import HOLD, MISSION, PROGRESS, Hold, Mission
from mrs import Refused
from mrs.testing import System
from mrs_messages import DRIVE_COMMAND, TRUTH, PositionReport, topics


@pytest.fixture
def system():
    with System(Follower) as system:
        system.publish(MISSION, Mission(waypoints=[(10, 0), (10, 10)], speed_m_s=2))
        yield system


def command_at(system, north_m, east_m, yaw_deg=0, **fields):
    """The speed and the turn rate with which it answers one report."""
    place = {"local_n_m": north_m, "local_e_m": east_m, "yaw_deg": yaw_deg}
    system.publish(topics.POSITION, PositionReport(time_s=system.now(), mode="aided", **place, **fields))
    command = system.published(DRIVE_COMMAND)[-1]
    return command.speed_m_s, command.turn_rate_rad_s


def test_it_turns_the_short_way_towards_the_waypoint(system):
    assert command_at(system, 0, 0) == (2, 0)
    assert command_at(system, 0, 0, yaw_deg=350)[1] == pytest.approx(math.radians(10))


def test_it_stops_when_the_position_is_stale(system):
    command_at(system, 0, 0)
    system.advance(0.6)
    assert system.published(DRIVE_COMMAND)[-1].speed_m_s == 0
    assert command_at(system, 0, 0) == (2, 0)


@pytest.mark.parametrize("fields", [{"health": "unusable"}, {"yaw_deg": None}, {"faults": ["no_heading"]}])
def test_it_stops_when_the_position_is_unusable(system, fields):
    assert command_at(system, 0, 0, **fields) == (0, 0)


def test_it_is_done_at_the_last_waypoint_until_a_new_mission_comes(system):
    command_at(system, 9, 0)
    assert command_at(system, 10, 9) == (0, 0)
    assert system.published(PROGRESS)[-1].doing == "done"
    system.publish(MISSION, Mission(waypoints=[(50, 9)]))
    assert command_at(system, 10, 9) == (4, 0)


def test_a_hold_lasts_until_it_is_lifted(system):
    assert system.call(HOLD, Hold()).waypoints_left == 2
    system.restart("follower")
    assert command_at(system, 0, 0) == (0, 0)
    system.call(HOLD, Hold(on=False))
    assert command_at(system, 0, 0) == (2, 0)


def test_with_no_mission_there_is_nothing_to_hold():
    with System(Follower) as system, pytest.raises(Refused, match="no mission"):
        system.call(HOLD, Hold())


def test_after_a_crash_it_has_its_mission_its_progress_and_its_gain(system):
    command_at(system, 9, 0)
    system.set("follower", "gain", 2)
    system.restart("follower")
    assert command_at(system, 10, 4)[1] == pytest.approx(2 * math.pi / 2)


def test_it_drives_the_simulated_car_round_and_through_the_outage():
    with System.from_file(Path(__file__).with_name("robot.toml")) as system:
        system.wait_until(lambda: system["follower"].detail.get("doing") == "done", timeout_s=60)
        truth, reports = system.published(TRUTH), system.published(topics.POSITION)
    assert "coasting" in {report.mode for report in reports}
    lat_deg, lon_deg = truth[0].lat_deg, truth[0].lon_deg
    track_m = [((t.lat_deg - lat_deg) * 110_850, (t.lon_deg - lon_deg) * 96_820) for t in truth[50:]]
    for waypoint in system["planner"].config.mission.waypoints:
        assert min(math.dist(waypoint, place) for place in track_m) < 3
