import anyio
import pytest

from harness.in_process import in_process
from mrs import Refused
from mrs.bus.services import MAX_RUNNING, MAX_WAITING, Caller
from mrs.errors import InputError
from mrs.runtime.deploy.loader import load_deployment
from mrs_messages import Service
from tests.runtime.talkers import ADD, SUMS, Adder, Asker, Mission, Sum, Terms, table

pytestmark = pytest.mark.anyio


async def got(system, name):
    await system.clock.sleep(1)
    return (await system.send("query-status", name)).status.detail["got"]


@pytest.mark.parametrize(
    ("a", "reason"),
    [(-1, "^a must not be negative$"), (7, "ZeroDivisionError"), (13, "the handler gave Terms, not Sum")],
)
async def test_a_handlers_error_is_a_refusal_and_stops_nobody(tmp_path, a, reason):
    async with in_process(tmp_path, table("adder", Adder)) as system:
        system.start("adder")
        caller = Caller(system.bus)
        with pytest.raises(Refused, match=reason):
            await caller.call(ADD, Terms(a=a))
        assert await caller.call(ADD, Terms(a=1, b=2)) == Sum(total=3)


async def test_both_ends_check_the_types(tmp_path):
    async with in_process(tmp_path, table("adder", Adder)) as system:
        system.start("adder")
        caller = Caller(system.bus)
        with pytest.raises(TypeError, match="takes Terms, not Sum"):
            await caller.call(ADD, Sum(total=1))
        with pytest.raises(Refused, match="the request is no Terms: a: Field required"):
            await caller.call(Service("add", Sum, Sum), Sum(total=1))
        with pytest.raises(Refused, match="the reply is no Mission: waypoints"):
            await caller.call(Service("add", Terms, Mission), Terms(a=1))


async def test_a_slow_call_times_out_holds_up_no_other_and_is_carried_out_once(tmp_path):
    async with in_process(tmp_path, table("adder", Adder)) as system:
        sums, caller = system.heard(SUMS), Caller(system.bus)
        system.start("adder")
        with pytest.raises(TimeoutError, match="'add' did not answer within 2 s"):
            await caller.call(ADD, Terms(a=1, wait_s=5))
        assert system.clock.now() == pytest.approx(2)
        assert (await caller.call(ADD, Terms(a=2))).total == 2
        await system.clock.sleep(10)
    assert [each.total for each in sums] == [2, 1]


async def test_a_call_waits_for_its_server_but_is_not_carried_out_after_its_time(tmp_path):
    async with in_process(tmp_path, table("adder", Adder, "start_s = 3")) as system:
        sums, caller = system.heard(SUMS), Caller(system.bus)
        with pytest.raises(TimeoutError, match="was not there"):
            await caller.call(ADD, Terms(a=1))
        system.start("adder")
        with pytest.raises(TimeoutError, match="did not answer"):
            await caller.call(ADD, Terms(a=2))
        await caller.call(ADD, Terms(a=3))
        await system.clock.sleep(1)
    assert sums == [Sum(total=3)]


async def test_calls_past_the_limit_are_refused_at_once(tmp_path):
    async with in_process(tmp_path, table("adder", Adder)) as system:
        system.start("adder")
        caller, refused_s = Caller(system.bus), []

        async def call(delay_s):
            await system.clock.sleep(delay_s)
            try:
                await caller.call(ADD, Terms(a=1, wait_s=1), timeout_s=60)
            except Refused:
                refused_s.append(system.clock.now())

        async with anyio.create_task_group() as tasks:
            for number in range(MAX_RUNNING + MAX_WAITING + 5):
                tasks.start_soon(call, number / 1000)
    assert len(refused_s) == 5 and max(refused_s) < 0.3


async def test_a_component_calls_one_that_starts_later_or_is_told_that_there_is_none(tmp_path):
    async with in_process(tmp_path, table("asker", Asker) + table("adder", Adder)) as system:
        system.start("asker")
        await system.clock.sleep(1)
        system.start("adder")
        assert await got(system, "asker") == 3
    async with in_process(tmp_path, table("asker", Asker)) as system:
        system.start("asker")
        assert await got(system, "asker") == "no component serves 'add'"


async def test_remap_lets_a_server_run_twice(tmp_path):
    second = table("second", Adder, "extra = 5", "remap = { add = 'add_2', sums = 'sums_2' }")
    askers = table("asker", Asker) + table("other", Asker, "remap.add = 'add_2'")
    async with in_process(tmp_path, table("adder", Adder) + second + askers) as system:
        sums, others = system.heard(SUMS), system.heard(system.plan.topics["sums_2"])
        for name in system.plan.members:
            system.start(name)
        assert (await got(system, "asker"), await got(system, "other")) == (3, 8)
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
