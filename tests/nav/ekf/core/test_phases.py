import itertools

import pytest

from mrs.nav.ekf.core.phases import TRANSITIONS, Heading, Lock, Phase, Trigger, after
from mrs.nav.ekf.settings import EkfSettings
from tests.nav.ekf.drives import shifted, simulated


def reachable(start):
    found = {start}
    while more := {after(now, trigger) for now in found for trigger in Trigger} - found:
        found |= more
    return found


@pytest.mark.parametrize(
    ("phases", "blank", "good"),
    [
        (Phase, Phase.WAITING, Phase.FINE),
        (Heading, Heading.CONFIRMED, Heading.CONFIRMED),
        (Lock, Lock.TRACKING, Lock.TRACKING),
    ],
)
def test_every_phase_can_be_reached_and_none_is_a_dead_end(phases, blank, good):
    assert reachable(blank) == set(phases)
    assert all(good in reachable(phase) for phase in phases)


def test_only_what_is_listed_changes_a_phase():
    for now, trigger in itertools.product((*Phase, *Heading, *Lock), Trigger):
        assert after(now, trigger) == TRANSITIONS.get((now, trigger), now)


def test_a_drive_with_a_jump_in_its_fixes_goes_through_the_phases_in_order():
    drive = shifted(simulated(70), 60, 63, 30)
    ekf, seen = EkfSettings().create(drive.vehicle), []
    for message in drive.messages():
        seen.append((ekf.engine.f.phase, ekf.engine.f.lock[0]))
        ekf.feed(message)
    phases = [phase for phase, _ in itertools.groupby(phase for phase, _ in seen)]
    assert phases == sorted(phases)
    assert {*phases, Phase.COARSE} == set(Phase) - {Phase.RELATIVE}  # that one may last no time
    locks = itertools.groupby(lock for phase, lock in seen if phase == Phase.FINE)
    assert [lock for lock, _ in locks] == [Lock.TRACKING, Lock.JUMPED, Lock.TRACKING]
