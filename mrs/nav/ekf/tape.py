"""What the filter leaves for the smoother: lines of numbers, each with a tag in its last cell.

The first line only counts the lines used. A tape with no other line records nothing.
"""

import numpy as np

from mrs.nav.ekf.state import LINE_SIZE
from mrs.nav.math.formula import formula
from mrs.nav.math.kalman import Array

PART, TRANSITION, UPDATE, SPREAD = 0.0, 1.0, 2.0, 3.0
"""An entry's last line has its tag. Nine rows of Φ − I, then the diagonal of the rest of Φ, and the seam;
a Jacobian row, then the line that the update left; the lines of `spread`."""
TAG = LINE_SIZE
STEP_LINES = 100
"""More than any one step writes."""


def blank_tape(lines: int) -> Array:
    """A tape with room for this many lines."""
    tape = np.empty((1 + lines, LINE_SIZE + 1))
    tape[0] = 0.0
    return tape


@formula
def write(tape: Array, cells: Array, tag: float) -> None:
    """Add a line."""
    tape[0, 0] += 1.0
    line = int(tape[0, 0])
    for i in range(len(cells)):
        tape[line, i] = cells[i]
    tape[line, TAG] = tag


NO_TAPE = blank_tape(0)
NO_ROWS = np.empty((0, 1))
