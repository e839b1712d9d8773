from contextlib import contextmanager

import pytest

from harness.support import unstarted
from mrs.runtime.lifecycle import HEARTBEAT_S
from mrs.runtime.supervise.supervisor import Supervisor
from mrs_messages import Heartbeat, topics
from tests.runtime.samples import Ticker, table

APART = table("a", Ticker) + table("b", Ticker)
TOGETHER = "system.process = 'both'\n" + APART


@contextmanager
def supervising(folder, text=APART):
    with unstarted(folder, text) as system:
        supervisor = Supervisor(system.deployment, "local", folder, system.bus, system.clock)
        system.do(lambda: system.tasks.start_soon(supervisor.run))
        system.advance(0.1)
        yield system, supervisor


def beat(system, process, seconds, **states):
    """Send the heartbeats of the components that are named, as that process would."""
    for _ in range(round(seconds / HEARTBEAT_S)):
        for name, state in states.items():
            number = system.plan.members[name].component_id
            message = Heartbeat(name=name, component_id=number, node="local", state=state, pid=process.pid)
            system.publish(topics.HEARTBEAT, message)
        system.advance(HEARTBEAT_S)


def contexts(process):
    return {context.member.name: (context.state, context.restarts) for _, _, context in process.work.args[0]}


def test_silence_is_a_hang_after_two_seconds_or_a_minute_at_start_up(tmp_path, spawns):
    with supervising(tmp_path) as (system, _):
        beat(system, spawns["a"][0], 10, a="ready")
        system.advance(51)
        assert spawns["a"][0].returncode == spawns["b"][0].returncode == -9
        assert spawns["a"][1].started_s == pytest.approx(11.5)
        assert spawns["b"][1].started_s == pytest.approx(60)
        assert len(spawns["router"]) == 1


def test_a_slow_start_with_heartbeats_is_no_hang(tmp_path, spawns):
    with supervising(tmp_path) as (system, _):
        beat(system, spawns["a"][0], 120, a="initialize")
        assert len(spawns["a"]) == 1


def test_a_restart_keeps_a_standby_and_leaves_out_what_has_shut_down(tmp_path, spawns):
    with supervising(tmp_path, TOGETHER) as (system, supervisor):
        beat(system, spawns["both"][0], 1, a="standby", b="shutdown")
        assert (supervisor.has_ended("a"), supervisor.has_ended("b")) == (False, True)
        spawns["both"][0].end(1)
        system.advance(0.1)
        assert contexts(spawns["both"][1]) == {"a": ("standby", 1)}


def test_it_answers_for_a_component_that_has_ended_and_reset_starts_it_again(tmp_path, spawns):
    with supervising(tmp_path) as (system, _):
        spawns["a"][0].end(0)
        assert system.send("query-status", "a").state == "shutdown"
        assert "send reset to start it again" in system.send("resume", "a").error
        assert system.send("reset", "a").state == "initialize"
        system.advance(0.1)
        assert contexts(spawns["a"][1]) == {"a": ("ready", 1)}


def test_the_run_ends_with_its_last_component_and_has_failed_if_one_did(tmp_path, spawns):
    with supervising(tmp_path) as (system, supervisor):
        nodes = system.published(topics.NODE)
        spawns["a"][0].end(0)
        for _ in range(6):
            assert not supervisor.all_ended.is_set()
            spawns["b"][-1].end(1)
            system.advance(1.1)
        assert supervisor.all_ended.is_set() and supervisor.failed
        assert {name: p.ended for name, p in nodes[-1].components.items()} == {
            "a": "shutdown",
            "b": "failure",
        }
