from functools import partial

import pytest

from harness.support import unstarted
from mrs import Refused
from mrs.bus.services import MAX_RUNNING, MAX_WAITING
from mrs.errors import InputError
from mrs.runtime.deploy.loader import load_deployment
from mrs_messages import Service
from tests.runtime.talkers import ADD, SUMS, Adder, Asker, Mission, Sum, Terms, table


def got(system, name):
    system.advance(1)
    return system.send("query-status", name).status.detail["got"]


@pytest.mark.parametrize(
    ("a", "reason"),
    [(-1, "^a must not be negative$"), (7, "ZeroDivisionError"), (13, "the handler gave Terms, not Sum")],
)
def test_a_handlers_error_is_a_refusal_and_stops_nobody(tmp_path, a, reason):
    with unstarted(tmp_path, table("adder", Adder)) as system:
        system.start("adder")
        with pytest.raises(Refused, match=reason):
            system.call(ADD, Terms(a=a))
        assert system.call(ADD, Terms(a=1, b=2)) == Sum(total=3)


def test_both_ends_check_the_types(tmp_path):
    with unstarted(tmp_path, table("adder", Adder)) as system:
        system.start("adder")
        with pytest.raises(TypeError, match="takes Terms, not Sum"):
            system.call(ADD, Sum(total=1))
        with pytest.raises(Refused, match="the request is no Terms: a: Field required"):
            system.call(Service("add", Sum, Sum), Sum(total=1))
        with pytest.raises(Refused, match="the reply is no Mission: waypoints"):
            system.call(Service("add", Terms, Mission), Terms(a=1))


def test_a_slow_call_times_out_holds_up_no_other_and_is_carried_out_once(tmp_path):
    with unstarted(tmp_path, table("adder", Adder)) as system:
        sums = system.published(SUMS)
        system.start("adder")
        with pytest.raises(TimeoutError, match="'add' did not answer within 2 s"):
            system.call(ADD, Terms(a=1, wait_s=5))
        assert system.now() == pytest.approx(2)
        assert system.call(ADD, Terms(a=2)).total == 2
        system.advance(10)
    assert [each.total for each in sums] == [2, 1]


def test_a_call_waits_for_its_server_but_is_not_carried_out_after_its_time(tmp_path):
    with unstarted(tmp_path, table("adder", Adder, "start_s = 3")) as system:
        sums = system.published(SUMS)
        with pytest.raises(TimeoutError, match="was not there"):
            system.call(ADD, Terms(a=1))
        system.start("adder")
        with pytest.raises(TimeoutError, match="did not answer"):
            system.call(ADD, Terms(a=2))
        system.call(ADD, Terms(a=3))
        system.advance(1)
    assert sums == [Sum(total=3)]


def test_calls_past_the_limit_are_refused_at_once(tmp_path):
    with unstarted(tmp_path, table("adder", Adder)) as system:
        system.start("adder")
        refused_s = []

        async def call(delay_s):
            await system.clock.sleep(delay_s)
            try:
                await system.caller.call(ADD, Terms(a=1, wait_s=1), timeout_s=60)
            except Refused:
                refused_s.append(system.now())

        for number in range(MAX_RUNNING + MAX_WAITING + 5):
            system.do(partial(system.tasks.start_soon, call, number / 1000))
        system.advance(60)
    assert len(refused_s) == 5 and max(refused_s) < 0.3


def test_a_component_calls_one_that_starts_later_or_is_told_that_there_is_none(tmp_path):
    with unstarted(tmp_path, table("asker", Asker) + table("adder", Adder)) as system:
        system.start("asker")
        system.advance(1)
        system.start("adder")
        assert got(system, "asker") == 3
    with unstarted(tmp_path, table("asker", Asker)) as system:
        system.start("asker")
        assert got(system, "asker") == "no component serves 'add'"


def test_remap_lets_a_server_run_twice(tmp_path):
    second = table("second", Adder, "extra = 5", "remap = { add = 'add_2', sums = 'sums_2' }")
    askers = table("asker", Asker) + table("other", Asker, "remap.add = 'add_2'")
    with unstarted(tmp_path, table("adder", Adder) + second + askers) as system:
        sums, others = system.published(SUMS), system.published(system.plan.topics["sums_2"])
        for name in system.plan.members:
            system.start(name)
        assert (got(system, "asker"), got(system, "other")) == (3, 8)
    assert (sums, others) == ([Sum(total=3)], [Sum(total=8)])


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("", "components.second: adder serves 'add' already; rename one"),
        (
            "remap.ad = 'x'",
            "components.second: remap.ad: it has no such topic or service; did you mean 'add'",
        ),
        ("remap.sums = 'imu'", "the topic 'imu' is defined twice; elsewhere it carries ImuSample"),
        ("remap.sums = 'cue'", "'cue' belongs to the system itself"),
        ("remap.sums = 'a b'", "components.second.remap.sums: "),
        ("remap = 3", "components.second.remap: should be a table"),
    ],
)
def test_a_wrong_remap_is_named(tmp_path, line, error):
    (path := tmp_path / "twice.toml").write_text(table("adder", Adder) + table("second", Adder, line))
    with pytest.raises(InputError, match=error):
        load_deployment(path)
