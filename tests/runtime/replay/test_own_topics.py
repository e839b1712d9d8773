"""Users' topics, calls and settings are recorded, and replayed in lockstep."""

import math

import pytest

from harness.support import unstarted
from mrs.errors import InputError
from mrs.logs.recording.reader import Recording
from mrs.runtime.deploy.loader import load_deployment
from mrs.runtime.replay.stages import stages
from mrs.wiring import playback, shared_topics
from mrs_messages import Message
from tests.runtime.replay.robot import BRAKE, DRIVE, GOAL, Bridge, Driver, Idler, Plant, Slam, robot
from tests.runtime.talkers import table


def record(folder):
    with unstarted(folder, robot(), record={"file": str(folder / "run.mcap")}) as system:
        commands = system.published(DRIVE)
        for name in system.plan.members:
            system.start(name)
        system.advance(1.777)
        system.set("driver", "gain", 3)
        system.advance(2)
        system.call(BRAKE, Message())
        system.advance(2)
    return folder / "run.mcap", commands


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    file, commands = record(tmp_path_factory.mktemp("live"))
    assert [commands[step].throttle + gain * step for step, gain in ((9, 1), (29, 1), (59, 3), (99, 3))] == [
        1,
        2,
        9,
        0,
    ]
    return file, commands


def replay(folder, file, deployment, speed, topic="drive", **options):
    with unstarted(folder, deployment, drive=playback(file), **options) as system:
        heard = system.published(system.plan.topics[topic])
        for name in system.plan.members:
            system.start(name)
        system.play(speed)
        return heard, system.now()


def test_the_very_first_message_is_recorded(live):
    assert [goal.speed_m_s for _, goal in Recording(live[0]).messages([GOAL])] == [1, 2, 3]


@pytest.mark.parametrize(("speed", "work_s"), [(1, 0), (math.inf, 0), (7, 0.03), (math.inf, 0.3)])
def test_a_replay_gives_the_same_commands_at_any_speed(tmp_path, live, speed, work_s):
    assert replay(tmp_path, live[0], robot(f"work_s = {work_s}"), speed)[0] == live[1]


def test_the_recording_of_a_replay_replays_alike(tmp_path, live):
    again = tmp_path / "again.mcap"
    replay(tmp_path, live[0], robot(), math.inf, record={"file": str(again)})
    assert [command for _, command in Recording(again).messages([DRIVE])] == live[1]
    (folder := tmp_path / "next").mkdir()
    assert replay(folder, again, robot(), 3)[0] == live[1]


def test_a_component_that_stops_reading_holds_a_replay_up_only_once(tmp_path, live):
    commands, took_s = replay(tmp_path, live[0], robot() + table("idler", Idler), math.inf)
    assert commands == live[1] and took_s < 5


def test_a_topic_that_no_component_defines_is_played_as_it_was_recorded(tmp_path, live):
    heard, _ = replay(tmp_path, live[0], "components.sysman = {}", math.inf)
    assert [message.fields for message in heard] == [command.model_dump() for command in live[1]]


def plan_of(folder, file, deployment):
    (path := folder / "deployment.toml").write_text(deployment)
    return load_deployment(path, drive=playback(file)).plan


def test_sources_are_played_and_what_is_computed_from_them_runs(tmp_path, live):
    plan = plan_of(tmp_path, live[0], robot())
    assert plan.played == {"slam", "goal", "outside_call"}
    assert [stage.name for stage in plan.stages] == ["slam", "goals", "player", "bridge", "driver"]


def test_a_component_may_say_whether_it_is_a_sensor(tmp_path, live, monkeypatch):
    monkeypatch.setattr(Slam, "sensor", False)
    monkeypatch.setattr(Bridge, "sensor", True)
    assert plan_of(tmp_path, live[0], robot()).played == {"odometer", "goal", "outside_call"}


def test_a_simulated_vehicle_is_a_sensor(tmp_path, live):
    plan = plan_of(tmp_path, live[0], table("plant", Plant) + table("driver", Driver))
    assert plan.members["plant"].is_player and not plan.members["driver"].is_player


def test_a_player_takes_a_users_topic_by_name(tmp_path, live):
    player = "components.player.topics = ['{}']\n".format
    assert "drive" in plan_of(tmp_path, live[0], player("drive")).members["player"].publishes
    with pytest.raises(InputError, match="there is no topic 'driv'; did you mean 'drive'"):
        plan_of(tmp_path, live[0], player("driv"))


def test_a_sensor_that_the_drive_lacks_is_named_as_left_out(tmp_path, live, caplog):
    caplog.set_level("INFO", "mrs")
    plan = plan_of(tmp_path, live[0], "components.gps = { port = '/dev/ttyS9', codec = 'nmea' }\n" + robot())
    assert "gps" not in plan.members and "gps is left out" in caplog.text


def test_what_clients_published_is_played_beside_hostcom(tmp_path, live):
    plan = plan_of(
        tmp_path, live[0], table("driver", Driver) + "[components.hostcom]\naccept = ['goal', 'odometer']"
    )
    assert plan.played >= {"goal", "odometer"} and not plan.members["hostcom"].is_player
    assert shared_topics(plan) == []


def test_an_older_class_may_use_the_newer_names_for_other_things(tmp_path, live, monkeypatch):
    for name, value in {"sensor": "lidar", "calls": 0, "services": ["ssh"], "relays": 4}.items():
        monkeypatch.setattr(Bridge, name, value)
    assert replay(tmp_path, live[0], robot(), math.inf)[0] == live[1]


def test_one_that_the_scheduler_does_not_know_of_may_lag_but_misses_nothing(tmp_path, live, monkeypatch):
    """As the recorder does that `--record` adds on another computer."""
    monkeypatch.setattr(Driver, "lockstep", True)
    monkeypatch.setattr("mrs.runtime.deploy.loader.stages", lambda *members: stages(*members)[:-1])
    with unstarted(tmp_path, robot("work_s = 0.2"), drive=playback(live[0])) as system:
        system.start(*system.plan.members)
        system.play(5)
        system.advance(30)
        assert system.published(DRIVE) == live[1]
