import asyncio
import subprocess
import sys
import threading
import time

import anyio
import psutil
import pytest

from harness.manual import blocks, save_class
from harness.support import ROOT
from mrs import Component, Refused
from mrs.errors import InputError
from mrs.testing import System, clock
from mrs_messages import GnssFix, OdometerSample, topics
from tests.runtime.samples import Counter, Ticker
from tests.runtime.talkers import ADD, MISSION, Adder, Asker, Pilot, Planner, Sum, Terms

SAMPLE = OdometerSample(time_s=1, speed_m_s=0)


def test_the_manuals_test_passes_under_a_bare_pytest(tmp_path):
    save_class("components.md", "Speeding", tmp_path)
    (tmp_path / "test_speeding.py").write_text(blocks("testing.md")[0])
    command = [sys.executable, "-m", "pytest", "--disable-plugin-autoload", "-W", "error"]
    assert "1 passed" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout


def test_time_passes_only_when_the_test_says_so():
    with System(Ticker, Counter) as system:
        system.publish(topics.ODOMETER, *[SAMPLE] * 3000)
        assert (system.now(), system["counter"].detail) == (0, {"count": 3001})
        system.advance(60)
        assert system["counter"].detail == {"count": 3061}
        with pytest.raises(TimeoutError, match="within 5 s; ticker is ready"):
            system.wait_until(lambda: False, 5)


def test_it_waits_until_all_have_initialized():
    with System(Counter, counter={"start_s": 30}) as system:
        assert (system["counter"].state, system.now()) == ("ready", pytest.approx(30, abs=0.02))


@pytest.mark.parametrize("how", ["initialize", "queue", "tap"])
def test_a_components_exception_is_raised_in_the_test(how):
    class Divider(Component):
        subscribes = (topics.ODOMETER,)

        async def initialize(self):
            self.detail["share"] = 1 / (how != "initialize")

        async def run(self):
            if how == "tap":
                self.tap(self.subscribes, lambda _, sample: 1 / sample.speed_m_s)
            async for sample in self.subscribe(topics.ODOMETER):
                self.detail["share"] = 1 / (sample.speed_m_s or how == "tap")

    with pytest.raises(ZeroDivisionError), System(Divider) as system:
        system.publish(topics.ODOMETER, SAMPLE)
        pytest.fail("it went on")


def test_a_restart_keeps_what_a_real_one_does_and_all_hear_it_again():
    with System(Planner, Pilot, Adder, Ticker, Counter) as system:
        system.set("adder", "extra", 4)
        system.send("standby", "counter")
        system.advance(1)
        for name in ("pilot", "adder", "ticker", "counter") * 2:
            system.restart(name)
        system.advance(2)
        assert not system.is_running("planner")
        assert system["pilot"].detail == {"had": "2"}
        assert system.call(ADD, Terms(a=1)).total == 5
        assert (system["counter"].state, system["counter"].detail) == ("standby", {"count": 2})
        assert system.send("query-status", "ticker").state == "ready"


def test_a_stand_in_answers_a_components_call():
    with System(Asker, serve={ADD: lambda terms: Sum(total=terms.a * 100)}) as system:
        assert system["asker"].detail == {"got": 100}


def test_a_deployment_runs_without_its_ports():
    keys = "components.filter.estimator=gnss", "frame.origin=[45, 7, 0]"
    with System.from_file(ROOT / "deploy/ublox.toml", *keys, without=["imu", "gps"]) as system:
        system.publish(topics.GPS, GnssFix(time_s=1, lat_deg=45.001, lon_deg=7))
        assert system.published("position")[0].local_n_m == pytest.approx(111.1, abs=0.1)
        assert set(system.published(topics.STATUS)[-1].components) == {"filter", "sysman"}


def test_mistakes_are_named():
    with pytest.raises(InputError, match=r"components\.adder\.extr: unknown key; did you mean 'extra'"):
        System(Adder, adder={"extr": 1})
    with pytest.raises(RuntimeError, match="only within its `with` block"):
        System(Adder).advance(1)
    with System(Adder) as system:
        with pytest.raises(ValueError, match="no component hears or publishes 'mission'"):
            system.published(MISSION)
        with pytest.raises(TypeError, match="carries GnssFix"):
            system.publish(topics.GPS, SAMPLE)
        with pytest.raises(ValueError, match="did you mean 'adder'"):
            system.kill("ader")
        with pytest.raises(Refused, match="less than or equal to 10"):
            system.set("adder", "extra", 11)
        assert system.call(ADD, Terms(a=1)).total == 1


def test_the_clock_waits_for_a_thread_but_not_for_ever(monkeypatch):
    release = threading.Event()

    class Worker(Component):
        async def run(self):
            await asyncio.to_thread(time.sleep, 0.02)
            self.detail["done_s"] = self.clock.now()
            monkeypatch.setattr(clock, "PATIENCE_S", 0.05)
            await anyio.to_thread.run_sync(release.wait, abandon_on_cancel=True)

    try:
        with System(Worker) as system:
            system.advance(0.1)
            assert system["worker"].detail == {"done_s": 0}
    finally:
        release.set()


def test_a_suite_of_them_does_not_run_out_of_sockets():
    before = psutil.Process().num_fds()
    for _ in range(40):
        with System(Ticker, Counter, start=False) as system:
            system.start("ticker")
            system.restart("ticker")
    assert psutil.Process().num_fds() < before + 40


def test_a_drive_is_played_in_the_place_of_the_sensors(short_drive):
    with System.from_file("nmea", drive=short_drive) as system:
        system.play()
        assert len(system.published(topics.POSITION)) == 5 * 60 + 1


def test_remapped_topics_and_services_go_by_name():
    with System(Adder, Counter, adder={"remap": {"add": "sum"}}) as system:
        system.publish("odometer", SAMPLE)
        assert system["counter"].detail == {"count": 1}
        assert system.call("sum", Terms(a=1, b=2)) == Sum(total=3)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda _: System(Counter, start_s=1), r'write counter=\{"start_s": ...\}'),
        (lambda _: System(Counter, countr={}), "did you mean 'counter'"),
        (lambda _: System(Counter, Counter), "two classes are called counter"),
        (lambda _: System(Terms), "takes subclasses of mrs.Component"),
        (lambda system: system.publish(SAMPLE), "give a Topic or its name first"),
        (lambda system: system[Counter], "give a component's name.*choose from: counter"),
        (lambda system: system.send("stand-by", "counter"), "did you mean 'standby'"),
    ],
)
def test_a_slip_in_a_test_is_named(slip, words):
    with System(Counter) as system, pytest.raises((TypeError, ValueError, InputError), match=words):
        slip(system)
