import pytest

from harness.in_process import in_process
from mrs.runtime.lifecycle import HEARTBEAT_S
from mrs_messages import topics
from mrs_messages.system import NodeStatus, ProcessStatus
from tests.runtime.samples import Counter, Ticker, table

pytestmark = pytest.mark.anyio

TICKER = table("ticker", Ticker)
SLOW_LISTENER = TICKER + table("counter", Counter, start_s=30)


@pytest.mark.parametrize(
    ("state", "command", "after"),
    [
        ("ready", "standby", "standby"),
        ("ready", "resume", "ready"),
        ("ready", "emergency", "emergency"),
        ("ready", "clear-emergency", "ready"),
        ("standby", "standby", "standby"),
        ("standby", "resume", "ready"),
        ("standby", "reset", "ready"),
        ("standby", "emergency", "emergency"),
        ("emergency", "clear-emergency", "standby"),
        ("emergency", "shutdown", "shutdown"),
    ],
)
async def test_a_command_moves_the_state_and_a_heartbeat_says_so(tmp_path, state, command, after):
    async with in_process(tmp_path, TICKER) as system:
        beats = system.heard(topics.HEARTBEAT)
        system.start("ticker", state=state)
        await system.clock.sleep(1.1)
        reply = await system.send(command, "ticker")
        await system.clock.sleep(0.01)
        assert (reply.state, reply.error, beats[-1].state) == (after, None, after)


@pytest.mark.parametrize("command", ["standby", "resume", "reset"])
async def test_an_emergency_must_be_cleared_first(tmp_path, command):
    async with in_process(tmp_path, TICKER) as system:
        system.start("ticker", state="emergency")
        await system.clock.sleep(1)
        reply = await system.send(command, "ticker")
        assert reply.state == "emergency" and reply.error.endswith("send clear-emergency first")


async def test_while_it_initializes_it_answers_queries_and_takes_only_shutdown(tmp_path):
    async with in_process(tmp_path, SLOW_LISTENER) as system:
        ended = system.start("counter")
        assert (await system.send("query-status", "counter")).status.state == "initialize"
        assert (await system.send("query-position", "counter")).error == "counter has no position"
        assert "wait until it is ready" in (await system.send("standby", "counter")).error
        assert (await system.send("shutdown", "counter")).state == "shutdown"
        await ended.wait()
        assert system.clock.now() < 2


async def test_standby_silences_it_and_reset_starts_it_afresh(tmp_path):
    async with in_process(tmp_path, TICKER) as system:
        samples = system.heard(topics.ODOMETER)
        system.start("ticker")
        await system.clock.sleep(1.5)
        for command in ("standby", "resume", "reset"):
            await system.send(command, "ticker")
            await system.clock.sleep(2)
        assert [sample.time_s for sample in samples] == [1, 2, 5, 6, 1, 2]


async def test_returning_from_run_shuts_it_down(tmp_path):
    async with in_process(tmp_path, table("ticker", Ticker, last=3)) as system:
        beats = system.heard(topics.HEARTBEAT)
        await system.start("ticker").wait()
        assert beats[-1].state == "shutdown"
        with pytest.raises(TimeoutError):
            await system.send("query-status", "ticker")


async def test_heartbeats_are_steady_and_carry_the_counts(tmp_path):
    async with in_process(tmp_path, TICKER + table("counter", Counter)) as system:
        system.start("ticker")
        system.start("counter")
        await system.clock.sleep(0.1)
        beats = system.heard(topics.HEARTBEAT)
        await system.clock.sleep(9.5)
        ticker, counter = ([beat for beat in beats if beat.name == name] for name in ("ticker", "counter"))
        assert len(ticker) == len(counter) == 9.5 / HEARTBEAT_S
        assert ticker[-1].published["odometer"] == counter[-1].received["odometer"] == 10
        assert (counter[-1].detail, counter[-1].lost) == ({"count": 10}, {})


async def first_sample_s(system):
    await system.bus.subscribe(topics.ODOMETER).receive()
    return system.clock.now()


async def test_a_publisher_waits_for_its_listener_which_misses_nothing(tmp_path):
    async with in_process(tmp_path, SLOW_LISTENER) as system:
        system.start("ticker")
        system.start("counter")
        assert await first_sample_s(system) == pytest.approx(30)
        await system.clock.sleep(0.5)
        assert (await system.send("query-status", "counter")).status.detail == {"count": 1}


async def test_after_a_restart_it_waits_only_briefly(tmp_path):
    async with in_process(tmp_path, SLOW_LISTENER) as system:
        system.start("ticker", restarts=1)
        assert await first_sample_s(system) == pytest.approx(0.5)


async def test_it_does_not_wait_for_a_listener_that_has_failed(tmp_path):
    async with in_process(tmp_path, SLOW_LISTENER) as system:
        system.start("ticker")
        await system.clock.sleep(7)
        failed = {"counter": ProcessStatus(ended="failure")}
        node = NodeStatus(node="local", pid=1, router=ProcessStatus(), components=failed)
        system.bus.publish(topics.NODE, node)
        assert await first_sample_s(system) == pytest.approx(7)
