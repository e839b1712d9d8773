import pytest

from harness.support import unstarted
from mrs import Refused
from mrs.runtime.parameters import ParameterRequest, parameters_of
from mrs_messages import GnssFix, topics
from tests.runtime.talkers import ADD, Adder, Terms, table


def change(system, changes, name="adder"):
    return system.run(lambda: system.caller.call(parameters_of(name), ParameterRequest(changes=changes)))


def test_settings_are_listed_without_secrets(tmp_path):
    with unstarted(tmp_path, table("adder", Adder, "extra = 2")) as system:
        system.start("adder")
        reply = change(system, {})
    assert reply.live == ["extra", "label", "range.low"]
    assert {"extra": 2, "range.high": 100, "password": "REMOVED"}.items() <= reply.settings.items()


def test_a_change_counts_at_once_and_outlasts_a_restart(tmp_path):
    deployment = table("adder", Adder, "range.high = 50")
    with unstarted(tmp_path, deployment) as system:
        system.start("adder")
        change(system, {"extra": 4})
        change(system, {"range.low": 5})
        assert system.call(ADD, Terms(a=1)).total == 5
        system.restart("adder")
        assert system.call(ADD, Terms(a=1)).total == 5
        assert {"range.low": 5, "range.high": 50}.items() <= change(system, {}).settings.items()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"extra": "much"}, "^components.adder.extra: should be a valid number"),
        ({"extra": 11}, "should be less than or equal to 10"),
        ({"extra": float("nan")}, "extra: should be"),
        ({"range.low": 200}, "low is above high"),
        ({"range.high": 1}, "range.high cannot be changed while it runs; these can: extra, label, range.low"),
        ({"extr": 1}, "adder has no setting 'extr'; did you mean 'extra'"),
        ({"label": "rude"}, "mind your words"),
    ],
)
def test_a_refused_change_changes_nothing(tmp_path, changes, reason):
    with unstarted(tmp_path, table("adder", Adder)) as system:
        system.start("adder")
        before = change(system, {})
        with pytest.raises(Refused, match=reason):
            change(system, changes)
        assert change(system, {}) == before
        assert system["adder"].context.load_checkpoint("settings") is None


def test_a_flood_of_changes_leaves_the_component_most_of_its_time(tmp_path, monkeypatch):
    with unstarted(tmp_path, table("adder", Adder)) as system:
        system.start("adder")
        changed_s, now = [], system["adder"].clock.now

        def take_10_ms(_key):
            changed_s.append(system.now())

        monkeypatch.setattr(system["adder"], "on_setting", take_10_ms)
        monkeypatch.setattr(system["adder"].clock, "now", lambda: now() + 0.01 * len(changed_s))
        request = ParameterRequest(changes={"extra": 1})
        for _ in range(5):
            system.do(lambda: system.tasks.start_soon(system.caller.call, parameters_of("adder"), request))
        system.advance(1)
    assert changed_s == pytest.approx([0, 0.09, 0.18, 0.27, 0.36])


@pytest.mark.parametrize(
    ("key", "on", "off"), [("withhold_gnss_s", [[0, 99]], []), ("inertial_only", True, False)]
)
def test_the_filters_test_switches_are_live(tmp_path, key, on, off):
    with unstarted(tmp_path, "components.filter.estimator = 'planar'") as system:
        statuses, seconds = system.published(topics.FILTER_STATUS), iter(range(99))
        system.start("filter")

        def withheld_of_ten():
            before = statuses[-1].dropped.get("gps_withheld", 0) if statuses else 0
            for _ in range(10):
                t = next(seconds)
                moving = {"lat_deg": 45 + 9e-5 * t, "lon_deg": 7, "vel_n_m_s": 10, "vel_e_m_s": 0}
                system.publish(topics.GPS, GnssFix(time_s=t, **moving))
                for tenth in range(1, 10):
                    sample = topics.ODOMETER.type(time_s=t + tenth / 10, speed_m_s=10)
                    system.publish(topics.ODOMETER, sample)
                system.advance(1)
            return statuses[-1].dropped.get("gps_withheld", 0) - before

        change(system, {}, "filter")
        assert withheld_of_ten() == 0
        change(system, {key: on}, "filter")
        assert withheld_of_ten() >= 8
        change(system, {key: off}, "filter")
        assert withheld_of_ten() <= 1
