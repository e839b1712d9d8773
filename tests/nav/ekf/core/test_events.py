import math

from hypothesis import given
from hypothesis import strategies as st

from mrs.nav.ekf.core.events import FIX, IMU, KIND, POINT, TIME, EventLog, event
from tests.nav.feeding import fix


def test_a_null_field_becomes_nan():
    row = event(fix(3.0, height_m=None))
    assert row[: POINT + 2] == [FIX, 3.0, 45.5, 7.25]
    assert math.isnan(row[POINT + 2])


@given(st.lists(st.integers(0, 20)))
def test_late_events_take_their_place_before_the_sample_of_their_time(times_s):
    log = EventLog()
    for time_s in range(21):
        log.append([IMU, time_s], -math.inf)
    for time_s in times_s:
        log.insert([FIX, time_s], -math.inf)
    expected = sorted([(time_s, False) for time_s in times_s] + [(time_s, True) for time_s in range(21)])
    assert [(row[TIME], row[KIND] == IMU) for row in log.rows[: log.count]] == expected


def test_the_log_keeps_what_is_needed_and_does_not_grow_beyond_it():
    log = EventLog()
    for time_s in range(20_000):
        log.append([IMU, time_s], time_s - 1500)
    assert log.between(18_500, math.inf, IMU)[:, TIME].tolist() == list(range(18_501, 20_000))
    assert len(log.rows) < 4000
