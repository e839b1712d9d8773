"""The phases of alignment and of recovery, and the one table of what moves the filter between them."""

from enum import IntEnum

import numpy as np

from mrs.nav.math.formula import formula


class Phase(IntEnum):
    """How far the alignment has come. A later phase knows more."""

    WAITING = 0  # for an IMU sample at which a position is known
    LEVELLED = 1  # it follows the fixes, but has no heading, so its accelerations point any way
    RELATIVE = 2  # it reckons from a given place with a heading of its own, whose north is unknown
    COARSE = 3  # it has a heading, which the fixes have yet to refine
    FINE = 4


class Heading(IntEnum):
    """Whether the course has yet to confirm the heading."""

    CONFIRMED = 5
    GIVEN = 6  # by the user or the state file: if it is wrong, the filter aligns anew
    GAP_FORWARDS = 7  # held across a gap in the IMU's samples: if it is wrong, it is reset
    GAP_REVERSING = 8


class Lock(IntEnum):
    """How the estimate stands with the fixes; their level part and their height each have one."""

    TRACKING = 9
    JUMPED = 10  # they jumped away from a well-aided estimate, and are taken for multipath
    DRIFTED = 11  # it drifted away from them, or met them after an outage
    SHIFTED = 12  # the jump has lasted: the position must be reset
    LOST = 13  # the drift has lasted: the position must be reset, and its causes inflated too


class Trigger(IntEnum):
    """What happens."""

    START_AT_FIX, START_AT_PLACE, HEADING_SET, SETTLED, FIRST_FIX = 0, 1, 2, 3, 4
    HEADING_GIVEN, GAP_FORWARDS, GAP_REVERSING, COURSE_CHECKED = 5, 6, 7, 8
    FIX_PASSED, FIX_JUMPED, FIX_DRIFTED, TIMEOUT, RESET = 9, 10, 11, 12, 13


TRANSITIONS: dict[tuple[int, Trigger], int] = {
    (Phase.WAITING, Trigger.START_AT_FIX): Phase.LEVELLED,
    (Phase.WAITING, Trigger.START_AT_PLACE): Phase.RELATIVE,
    (Phase.LEVELLED, Trigger.HEADING_SET): Phase.COARSE,
    (Phase.RELATIVE, Trigger.HEADING_SET): Phase.COARSE,
    (Phase.COARSE, Trigger.SETTLED): Phase.FINE,
    (Phase.FINE, Trigger.HEADING_SET): Phase.COARSE,
    (Phase.FINE, Trigger.FIRST_FIX): Phase.COARSE,
    (Heading.CONFIRMED, Trigger.HEADING_GIVEN): Heading.GIVEN,
    (Heading.CONFIRMED, Trigger.GAP_FORWARDS): Heading.GAP_FORWARDS,
    (Heading.CONFIRMED, Trigger.GAP_REVERSING): Heading.GAP_REVERSING,
    (Heading.GIVEN, Trigger.COURSE_CHECKED): Heading.CONFIRMED,
    (Heading.GAP_FORWARDS, Trigger.COURSE_CHECKED): Heading.CONFIRMED,
    (Heading.GAP_REVERSING, Trigger.COURSE_CHECKED): Heading.CONFIRMED,
    (Lock.TRACKING, Trigger.FIX_JUMPED): Lock.JUMPED,
    (Lock.TRACKING, Trigger.FIX_DRIFTED): Lock.DRIFTED,
    (Lock.JUMPED, Trigger.FIX_PASSED): Lock.TRACKING,
    (Lock.JUMPED, Trigger.TIMEOUT): Lock.SHIFTED,
    (Lock.DRIFTED, Trigger.FIX_PASSED): Lock.TRACKING,
    (Lock.DRIFTED, Trigger.TIMEOUT): Lock.LOST,
    (Lock.SHIFTED, Trigger.RESET): Lock.JUMPED,  # until the fix, tried again, has passed
    (Lock.LOST, Trigger.RESET): Lock.DRIFTED,
}
"""A trigger that is not listed changes nothing. A filter that is given up is replaced by a blank one, which
is WAITING, CONFIRMED and TRACKING."""

_NEXT = np.array([[TRANSITIONS.get((now, by), now) for by in Trigger] for now in (*Phase, *Heading, *Lock)])


@formula
def after(phase: int, trigger: Trigger) -> int:
    """The phase that follows."""
    return _NEXT[phase, trigger.value]


@formula
def unsettled(phase: int) -> bool:
    """Whether the fixes' innovations may be the heading's fault, so that nothing is learned from them."""
    return phase == Phase.LEVELLED or phase == Phase.COARSE
