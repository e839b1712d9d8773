import pytest

from harness.in_process import FAKE_TIME, in_process
from harness.live import PATIENCE_S, running
from mrs.errors import InputError
from mrs.logs.state import read_state
from mrs.runtime.deploy.loader import load_deployment
from mrs_messages import GnssFix, topics

UNUSABLE = """
from mrs import Component
from mrs_messages import GnssFix, topics

class Receiver(Component):
    publishes = (topics.GPS,)

    async def run(self):
        self.publish(topics.GPS, GnssFix(time_s=1, lat_deg=91, lon_deg=0))
        await self.clock.sleep(1000)
"""
DEPLOYMENT = """
system.process = "all"
components.receiver.type = "unusable:Receiver"
components.filter.estimator = "gnss"
components.sysman = {}
components.hostcom = {}
"""


def test_a_filter_that_cannot_start_still_says_what_it_dropped(tmp_path):
    (tmp_path / "unusable.py").write_text(UNUSABLE)
    (tmp_path / "deploy.toml").write_text(DEPLOYMENT)
    with running(tmp_path / "deploy.toml") as system, system.client.subscribe("filter_status") as statuses:
        assert statuses.receive(PATIENCE_S).dropped == {"gps_invalid": 1}


@pytest.fixture
def anyio_backend():
    return FAKE_TIME


def with_state_file(name):
    return f"components.filter = {{ estimator = 'gnss', state_file = '{name}' }}"


@pytest.mark.anyio
async def test_it_keeps_a_checkpoint_twice_a_second_and_its_state_file_every_ten(tmp_path):
    async with in_process(tmp_path, with_state_file("state.json")) as system:
        system.start("filter")
        await system.clock.sleep(0.1)
        system.bus.publish(topics.GPS, GnssFix(time_s=1, lat_deg=45, lon_deg=7))
        assert system.context("filter").load_checkpoint() is None
        await system.clock.sleep(0.5)
        assert system.context("filter").load_checkpoint() is not None
        assert not (tmp_path / "state.json").exists()
        await system.clock.sleep(10)
        assert read_state(tmp_path / "state.json", "gnss") is not None


@pytest.mark.anyio
async def test_a_restart_goes_on_from_the_checkpoint_and_not_from_the_state_file(tmp_path, caplog):
    caplog.set_level("INFO", "mrs")
    async with in_process(tmp_path, with_state_file("state.json")) as system:
        ended = system.start("filter")
        await system.clock.sleep(1)
        await system.send("shutdown", "filter")
        await ended.wait()
    assert read_state(tmp_path / "state.json", "gnss") is not None  # written as it ended
    (tmp_path / "state.json").write_text("damaged")
    async with in_process(tmp_path, with_state_file("state.json")) as system:
        system.start("filter", restarts=1)
        await system.clock.sleep(1)
    assert caplog.messages.count("going on from its last state") == 1


@pytest.mark.anyio
async def test_a_state_file_that_cannot_be_written_costs_one_warning(tmp_path, caplog):
    async with in_process(tmp_path, with_state_file("absent/state.json")) as system:
        system.start("filter")
        await system.clock.sleep(35)
        assert (await system.send("query-status", "filter")).state == "ready"
    assert caplog.text.count("cannot write it") == 1


@pytest.mark.anyio
async def test_a_fault_is_in_the_status_at_once_and_in_the_log_once_a_minute(tmp_path, caplog):
    async with in_process(tmp_path, "components.filter.estimator = 'gnss'") as system:
        statuses = system.heard(topics.FILTER_STATUS)
        system.start("filter")
        await system.clock.sleep(0.1)
        for step in range(360):
            sigma_m, health = (100, "unusable") if step % 2 else (1, "good")
            fix = GnssFix(time_s=step / 4, lat_deg=45, lon_deg=7, sigma_n_m=sigma_m, sigma_e_m=sigma_m)
            system.bus.publish(topics.GPS, fix)
            await system.clock.sleep(0.25)
            if step < 4:
                assert statuses[-1].health == health
    warnings = [record.message for record in caplog.records if record.message.startswith("low_accuracy")]
    assert warnings == [f"low_accuracy: {statuses[-1].advice['low_accuracy']}"] * 2


@pytest.mark.anyio
async def test_the_origin_outlasts_a_crash_at_once_and_a_reset(tmp_path):
    north_m = []
    for restarts in range(3):
        async with in_process(tmp_path, "components.filter.estimator = 'gnss'") as system:
            reports = system.heard(topics.POSITION)
            system.start("filter", restarts=restarts)
            await system.clock.sleep(0.1)
            if restarts == 2:
                await system.send("reset", "filter")
            system.bus.publish(topics.GPS, GnssFix(time_s=restarts, lat_deg=45 + restarts / 1000, lon_deg=7))
            await system.clock.sleep(0.1)
            north_m += [report.local_n_m for report in reports]
    assert north_m == pytest.approx([0, 111.1, 222.3], abs=0.1)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        ("crs = 'EPSG:4326'", "frame.crs: .* name a projected one"),
        ("origin = [40, -105]", r"frame.origin: write it as \[latitude, longitude, height]"),
        ("origin = [-105, 40, 0]", "frame.origin: give the latitude and then the longitude"),
    ],
)
def test_a_wrong_frame_is_refused_before_anything_starts(tmp_path, frame, cause):
    (tmp_path / "deploy.toml").write_text(f"components.filter = {{}}\nframe.{frame}")
    with pytest.raises(InputError, match=cause):
        load_deployment(tmp_path / "deploy.toml")
