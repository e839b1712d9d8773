import math

import pytest

from mrs.errors import InputError
from mrs.testing import System
from mrs_messages import DRIVE_COMMAND, TRUTH, DriveCommand, topics

QUICK = {"imu": {"rate_hz": 20}, "start_time_s": 1000}


def drive(system, seconds, speed_m_s):
    for _ in range(seconds * 5):
        system.publish(DRIVE_COMMAND, DriveCommand(time_s=0, speed_m_s=speed_m_s))
        system.advance(0.2)


def test_it_keeps_its_pace_and_counts_a_command_that_is_no_number():
    with System(simulator=QUICK | {"speed": 2}) as system:
        drive(system, 1, math.nan)
        system.advance(0.01)
        counts = [len(system.published(topic)) for topic in (topics.IMU, topics.GPS, topics.ODOMETER)]
        assert (counts, system.published(TRUTH)[-1].time_s) == ([40, 10, 20], 1002)
        assert system["simulator"].detail["refused_commands"] == 5


def test_after_a_restart_it_is_where_it_braked_to():
    with System(simulator=QUICK) as system:
        drive(system, 4, 4)
        before = system.published(TRUTH)[-1]
        system.kill("simulator")
        system.advance(10)
        system.start("simulator")
        system.advance(1)
        after = system.published(TRUTH)[-1]
    assert (after.speed_m_s, after.time_s) == (0, pytest.approx(1015, abs=0.15))
    assert (after.lat_deg - before.lat_deg) * 111_000 == pytest.approx(4, abs=0.5)


def test_a_sensor_faster_than_its_steps_is_refused():
    with pytest.raises(InputError, match="no sensor can be faster"):
        System(simulator=QUICK | {"gnss": {"rate_hz": 50}})
