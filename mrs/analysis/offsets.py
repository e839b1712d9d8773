"""Finding the time offset and the lever arm between two solutions."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mrs.analysis.compare import MOVING_M_S, NO_ATTITUDE, aligned, errors, has_yaw, ned_from_body
from mrs.analysis.series import column, median_step, velocity_m_s
from mrs.errors import InputError
from mrs.table import Table, row_count, take_rows
from mrs_messages.fields import VELOCITY

SEARCH_S = 40
"""Wide enough for GPS time or TAI taken for UTC."""
MAX_EPOCHS = 3000


def fit_offsets(
    solution: Table,
    reference: Table,
    *,
    time: bool,
    lever_arm: bool,
    offset_m: Sequence[float] = (0, 0, 0),
    time_offset_s: float = 0.0,
) -> tuple[tuple[float, ...], float]:
    """The `offset_m` and `time_offset_s` that make the position errors least, starting from those given."""
    solution, reference = _thinned(solution, reference)
    x = np.array([*offset_m, _coarse_s(solution, reference, time_offset_s) if time else time_offset_s], float)
    free = np.array([lever_arm] * 3 + [time])
    for _ in range(8):
        options = {"offset_m": x[:3].tolist(), "time_offset_s": float(x[3])}
        ours, theirs = aligned(solution, reference, **options)
        table = errors(ours, theirs)
        error = np.nan_to_num([column(table, name) for name in ("north_m", "east_m", "down_m")])
        attitude = np.array(ned_from_body(ours if has_yaw(ours) else theirs))
        if lever_arm and not np.isfinite(attitude).all(axis=(0, 1)).any():
            raise InputError(NO_ATTITUDE)
        # Later stamps leave the solution behind: δerror = C δl − v δt.
        velocity = np.nan_to_num(velocity_m_s(ours))
        jacobian = np.nan_to_num(np.concatenate([attitude, -velocity[:, None]], axis=1))[:, free]
        if time and np.percentile(np.hypot(*velocity[:2]), 95) < MOVING_M_S:
            raise InputError("the vehicle hardly moves, so no time offset can be found")
        # An outage or a wild fix must not decide it.
        size = np.linalg.norm(error, axis=0)
        weight = 1 / np.hypot(1, size / (2 * np.median(size) + 1e-9))
        design = (jacobian * weight).transpose(0, 2, 1).reshape(-1, free.sum())
        if np.linalg.cond(design / (np.linalg.norm(design, axis=0) + 1e-12)) > 50:
            raise InputError("the speed hardly changes, so a time offset cannot be told from a lever arm")
        x[free] -= np.linalg.lstsq(design, (error * weight).ravel(), rcond=None)[0]
    return tuple(x[:3].tolist()), float(x[3])


def _thinned(solution: Table, reference: Table) -> tuple[Table, Table]:
    """Fewer rows of the sparser table, which sets the epochs."""
    if median_step(solution["time_s"]) > median_step(reference["time_s"]):
        return _fewer_rows(solution), reference
    return solution, _fewer_rows(reference)


def _fewer_rows(table: Table) -> Table:
    if VELOCITY[0] not in table and row_count(table) > 1:  # while each row still has its neighbours
        table = table | dict(zip(VELOCITY, velocity_m_s(table), strict=True))
    return take_rows(table, slice(None, None, row_count(table) // MAX_EPOCHS + 1))


def _coarse_s(solution: Table, reference: Table, around_s: float) -> float:
    """The time offset to a whole second; of equally good ones, the nearest."""
    solution, reference = ({k: t[k] for k in ("time_s", "lat_deg", "lon_deg")} for t in (solution, reference))
    trials = {}
    for offset_s in (around_s + seconds for seconds in sorted(range(-SEARCH_S, SEARCH_S + 1), key=abs)):
        with suppress(InputError):
            trials[offset_s] = errors(solution, reference, time_offset_s=offset_s)["horizontal_m"]
    most = max(map(len, trials.values()), default=0)
    # A sliver of overlap, such as both standing still, would match too well.
    fair = {seconds: np.mean(sizes) for seconds, sizes in trials.items() if len(sizes) >= most / 2}
    return min(fair, key=fair.__getitem__, default=around_s)
