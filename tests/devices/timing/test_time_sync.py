"""Stamps against the known times of simulated samples."""

import random
from itertools import pairwise

import pytest
from pytest import approx

from mrs.devices.timing.time_sync import Timing
from mrs_messages import OdometerSample
from mrs_messages.sensors import TimeReference

START_S = 1_710_504_000.0
COMPUTER_S = 1_000_000_000.0  # its date is years out


def sample(device_s, true_s=0.0):
    return OdometerSample(time_s=device_s, speed_m_s=true_s)


def errors_s(seconds, *, drift=0.0, burst=1, speed=1.0, jitter_s=0.002, device=None, heard=None, delay=None):
    """Play 100 Hz samples and 1 Hz references; the error of each stamp by its true time, and the Timing."""
    chance = random.Random(0)
    timing, events, arrival_s = Timing(COMPUTER_S, 0.0), [], 0.0

    def arrives(true_s):
        return true_s / speed + chance.expovariate(1 / jitter_s) + (delay(true_s) if delay else 0)

    for last in range(burst, seconds * 100, burst):
        times_s = [(n + 1) / 100 for n in range(last - burst, last)]
        batch = [
            sample(own_s * (1 + drift), t) for t in times_s if (own_s := (device or float)(t)) is not None
        ]
        arrival_s = max(arrival_s, arrives(times_s[-1]))
        events.append((arrival_s, batch))
    arrival_s = 0.0
    for second in range(seconds):
        if (utc_s := (heard or float)(second)) is not None:
            arrival_s = max(arrival_s, arrives(second))
            events.append((arrival_s, TimeReference(time_s=START_S + utc_s)))
    errors = {}
    for at_s, event in sorted(events, key=lambda event: event[0]):
        if isinstance(event, TimeReference):
            timing.hear(event, at_s)
        else:
            errors |= {m.speed_m_s: m.time_s - START_S - m.speed_m_s for m in timing.stamp(event, at_s)}
    return errors, timing


def worst_s(errors, after_s, around_s=0.0):
    return max(abs(error - around_s) for true_s, error in errors.items() if true_s > after_s)


@pytest.mark.parametrize("drift", [0, 150e-6, -0.01])
def test_bursts_and_drift(drift):
    errors, timing = errors_s(90, drift=drift, burst=10)
    assert worst_s(errors, 30) < 0.002
    assert max(abs(b - a) for a, b in pairwise(list(errors.values())[3000:])) < 2e-5  # steps of 10 ms
    assert timing.drift_ppm == approx(drift * 1e6, abs=30)
    assert (timing.source, timing.gaps, timing.problem) == ("gnss", 0, None)


def test_drift_is_held_through_two_minutes_without_gnss():
    errors, _ = errors_s(240, drift=200e-6, burst=10, heard=lambda s: s if s < 120 else None)
    assert worst_s(errors, 30) < 0.003


def test_the_computers_date_serves_until_gnss_time_is_heard():
    errors, timing = errors_s(20, heard=lambda s: s if s >= 10 else None)
    assert errors[9.0] == approx(COMPUTER_S - START_S, abs=0.01, rel=0)
    assert (worst_s(errors, 10.1) < 0.01, timing.steps) == (True, 1)


def test_lost_samples_of_a_device_with_no_clock_are_made_up_for():
    errors, timing = errors_s(40, device=lambda t: t if t < 20 else None if t < 20.025 else t - 0.03)
    assert (worst_s(errors, 30) < 0.002, timing.steps) == (True, 0)


def test_a_stall_is_not_taken_for_lost_samples():
    errors, timing = errors_s(40, delay=lambda t: 25 - t if 20 < t < 25 else 0)
    assert (worst_s(errors, 10) < 0.003, timing.steps) == (True, 0)


@pytest.mark.parametrize(("jump_s", "gaps"), [(3600, 1), (-15, 0), (1, 0)])
def test_a_jump_of_the_devices_clock_does_not_reach_the_stamps(jump_s, gaps):
    errors, timing = errors_s(30, burst=4, device=lambda t: t + jump_s * (t > 20.015))
    assert (worst_s(errors, 10) < 0.02, timing.gaps) == (True, gaps)


def test_a_true_gap_stays_and_is_counted():
    errors, timing = errors_s(30, device=lambda t: None if 10 < t < 20 else t)
    assert (worst_s(errors, 5) < 0.005, timing.gaps) == (True, 1)


@pytest.mark.parametrize("step_s", [-2, -1, 1])
def test_stamps_follow_a_corrected_leap_count(step_s):
    errors, timing = errors_s(40, heard=lambda s: s + step_s * (s >= 20))
    assert (worst_s(errors, 26, step_s) < 0.01, timing.steps) == (True, 1)


def test_one_late_reference_moves_nothing():
    errors, _ = errors_s(30, heard=lambda s: s - 0.6 * (s == 20))
    assert worst_s(errors, 10) < 0.003


@pytest.mark.parametrize("speed", [0.5, 5, 20])
def test_playback_at_another_speed(speed):
    errors, timing = errors_s(120, speed=speed, jitter_s=0.0003, heard=lambda s: None if 60 < s < 100 else s)
    assert (worst_s(errors, 10) < 0.015, timing.problem) == (True, None)


def test_a_wrong_sample_rate_is_named():
    assert "2.50 times" in errors_s(30, device=lambda t: 2.5 * t)[1].problem


def test_utc_passes_unchanged_and_a_reopened_device_is_placed_anew():
    timing = Timing(START_S, 100.0, latency_s=0.25)
    assert timing.stamp([sample(START_S - 5)], 100.0) == [sample(START_S - 5)]
    assert timing.stamp([sample(1.0)], 101.0)[0].time_s == START_S + 0.75
    timing.restart()
    assert timing.stamp([sample(1.01)], 160.0)[0].time_s == approx(START_S + 59.75, abs=1e-6, rel=0)


@pytest.mark.parametrize("epoch_s", [0.0, 0.6])
def test_pps_takes_out_the_receivers_delay(epoch_s):
    timing, epoch = Timing(COMPUTER_S, 0.0), TimeReference(time_s=START_S + epoch_s)
    assert timing.stamp([epoch], 50.3 + epoch_s) == [epoch]
    timing.pulse(50.0)
    (now,) = timing.stamp([epoch], 50.3 + epoch_s)
    assert (now.time_s - START_S, now.source) == (approx(0.3 + epoch_s, abs=1e-6), "pulse")
    assert timing.stamp([epoch], 80.0)[0].source == "arrival"


def test_a_mark_counts_only_if_it_answers_our_pulse():
    timing, mark = Timing(COMPUTER_S, 0.0), TimeReference(time_s=START_S + 0.25, source="pulse")
    assert timing.stamp([mark], 10.0) == []
    timing.mark(20.0)
    assert timing.stamp([mark], 20.125)[0].time_s == START_S + 0.375
    assert timing.stamp([sample(7.0)], 20.5)[0].time_s == START_S + 0.75
