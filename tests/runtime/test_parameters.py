import pytest

from harness.in_process import in_process
from mrs import Refused
from mrs.bus.services import Caller
from mrs.runtime.parameters import ParameterRequest, parameters_of
from mrs_messages import GnssFix, topics
from tests.runtime.talkers import ADD, Adder, Terms, table

pytestmark = pytest.mark.anyio


async def change(system, changes, name="adder"):
    return await Caller(system.bus).call(parameters_of(name), ParameterRequest(changes=changes))


async def test_settings_are_listed_without_secrets(tmp_path):
    async with in_process(tmp_path, table("adder", Adder, "extra = 2")) as system:
        system.start("adder")
        reply = await change(system, {})
    assert reply.live == ["extra", "label", "range.low"]
    assert {"extra": 2, "range.high": 100, "password": "REMOVED"}.items() <= reply.settings.items()


async def test_a_change_counts_at_once_and_outlasts_a_restart(tmp_path):
    deployment = table("adder", Adder, "range.high = 50")
    async with in_process(tmp_path, deployment) as system:
        system.start("adder")
        await change(system, {"extra": 4})
        await change(system, {"range.low": 5})
        assert (await Caller(system.bus).call(ADD, Terms(a=1))).total == 5
    async with in_process(tmp_path, deployment) as system:
        system.start("adder", restarts=1)
        assert (await Caller(system.bus).call(ADD, Terms(a=1))).total == 5
        assert {"range.low": 5, "range.high": 50}.items() <= (await change(system, {})).settings.items()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"extra": "much"}, "components.adder.extra: should be a valid number"),
        ({"extra": 11}, "should be less than or equal to 10"),
        ({"extra": float("nan")}, "extra: should be"),
        ({"range.low": 200}, "low is above high"),
        ({"range.high": 1}, "range.high cannot be changed while it runs; these can: extra, label, range.low"),
        ({"extr": 1}, "adder has no setting 'extr'; did you mean 'extra'"),
        ({"label": "rude"}, "mind your words"),
    ],
)
async def test_a_refused_change_changes_nothing(tmp_path, changes, reason):
    async with in_process(tmp_path, table("adder", Adder)) as system:
        system.start("adder")
        before = await change(system, {})
        with pytest.raises(Refused, match=reason):
            await change(system, changes)
        assert await change(system, {}) == before
        assert system.context("adder").load_checkpoint("settings") is None


@pytest.mark.parametrize(
    ("key", "on", "off"), [("withhold_gnss_s", [[0, 99]], []), ("inertial_only", True, False)]
)
async def test_the_filters_test_switches_are_live(tmp_path, key, on, off):
    async with in_process(tmp_path, "components.filter.estimator = 'planar'") as system:
        statuses, seconds = system.heard(topics.FILTER_STATUS), iter(range(99))
        system.start("filter")

        async def withheld_of_ten():
            before = statuses[-1].dropped.get("gps_withheld", 0) if statuses else 0
            for _ in range(10):
                t = next(seconds)
                moving = {"lat_deg": 45 + 9e-5 * t, "lon_deg": 7, "vel_n_m_s": 10, "vel_e_m_s": 0}
                system.bus.publish(topics.GPS, GnssFix(time_s=t, **moving))
                for tenth in range(1, 10):
                    sample = topics.ODOMETER.type(time_s=t + tenth / 10, speed_m_s=10)
                    system.bus.publish(topics.ODOMETER, sample)
                await system.clock.sleep(1)
            return statuses[-1].dropped.get("gps_withheld", 0) - before

        await change(system, {}, "filter")
        assert await withheld_of_ten() == 0
        await change(system, {key: on}, "filter")
        assert await withheld_of_ten() >= 8
        await change(system, {key: off}, "filter")
        assert await withheld_of_ten() <= 1
