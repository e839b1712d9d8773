import math

import pytest

from harness.support import unstarted
from mrs.wiring import playback
from mrs_messages import topics
from tests.runtime.samples import Follower, Ticker, table

STEERING_S = [step / 2 for step in range(21)]
ODOMETER_S = [step / 4 for step in range(41)]


@pytest.fixture
def taken(monkeypatch):
    monkeypatch.setattr(Follower, "taken", [])
    return Follower.taken


def drive(folder, steering_s=STEERING_S, odometer_s=ODOMETER_S):
    (folder / "vehicle.toml").touch()
    for name, column, times_s in (
        ("steering", "steering_wheel_deg", steering_s),
        ("odometer", "speed_m_s", odometer_s),
    ):
        (folder / f"{name}.csv").write_text(f"time_s,{column}\n" + "".join(f"{t},1\n" for t in times_s))
    return playback(folder)


def play(system, speed):
    """Returns how long it took."""
    system.start(*system.plan.members)
    system.play(speed)
    return system.now()


def in_recorded_order():
    rows = [(t, "steering") for t in STEERING_S] + [(t, "odometer") for t in ODOMETER_S]
    return sorted(rows, key=lambda row: row[0])  # at one instant, in the order in which Follower lists them


@pytest.mark.parametrize("speed", [0.5, 1, 7, math.inf])
def test_every_speed_gives_the_recorded_order_at_its_own_pace(tmp_path, taken, speed):
    with unstarted(tmp_path, table("follower", Follower), drive=drive(tmp_path)) as system:
        assert play(system, speed) == pytest.approx(10 / speed, abs=0.35)
    assert taken == in_recorded_order()


def test_it_waits_for_a_late_listener_which_gets_each_message_once(tmp_path, taken):
    with unstarted(tmp_path, table("follower", Follower, start_s=60), drive=drive(tmp_path)) as system:
        assert play(system, 1) == pytest.approx(70, abs=0.35)
    assert taken == in_recorded_order()


def test_a_long_silence_in_the_drive_is_skipped(tmp_path, taken):
    played = drive(tmp_path, steering_s=[0, 1], odometer_s=[1000, 1001])
    with unstarted(tmp_path, table("follower", Follower), drive=played) as system:
        assert play(system, 1) < 3
    assert [time_s for time_s, _ in taken] == [0, 1, 1000, 1001]


def test_it_does_not_wait_for_a_listener_that_has_ended(tmp_path):
    with unstarted(tmp_path, table("follower", Follower), drive=drive(tmp_path)) as system:
        samples = system.published(topics.ODOMETER)
        for player in ("odometer", "steering"):
            system.launch(player, restarts=1)
        system.play(10)
    assert [sample.time_s for sample in samples] == ODOMETER_S


def test_live_inputs_are_taken_as_they_come_with_no_recorded_time(tmp_path, taken):
    with unstarted(tmp_path, table("follower", Follower) + table("ticker", Ticker, last=2)) as system:
        system.start("follower")
        system.start("ticker")
        system.wait_until(lambda: not system.is_running("ticker"))
    assert taken == [(None, "odometer")] * 2
