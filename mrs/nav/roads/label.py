"""The road's fields of a position report, live and in a solution table. Importing this costs no numpy."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mrs_messages import PositionReport, RoadMatch

if TYPE_CHECKING:
    from mrs.nav.roads.network import RoadNetwork
    from mrs.table import Table

STALE_S = 3.0
_USED = (
    *("time_s", "lat_deg", "lon_deg", "yaw_deg", "vel_n_m_s", "vel_e_m_s", "vel_x_m_s"),
    *("sigma_n_m", "sigma_e_m", "sigma_yaw_deg", "sigma_vel_n_m_s"),
)


def road_fields(match: RoadMatch | None, time_s: float) -> dict[str, Any]:
    """What the latest match adds to a report of this time: nothing, if it is stale."""
    if match is None or abs(time_s - match.time_s) > STALE_S:
        return {}
    return {
        "on_map": match.on_map,
        "road_id": match.road_id,
        "road_name": match.road_name,
        "road_confidence": match.confidence,
    }


def road_columns(network: RoadNetwork, solution: Table) -> Table:
    """Match a whole solution, and give the road's fields for each of its rows."""
    import numpy as np

    from mrs.nav.roads.matcher import LOOK_S, RoadMatcher

    times_s, matcher = solution["time_s"], RoadMatcher(network)
    _, looked = np.unique(np.floor(times_s / LOOK_S + 1e-3), return_index=True)
    cells = {name: solution[name][looked].tolist() for name in _USED if name in solution}
    matches = []
    for row in zip(*cells.values(), strict=True):
        known = {name: cell for name, cell in zip(cells, row, strict=True) if cell == cell}
        if match := matcher.feed(PositionReport(mode="aided", **known)):
            matches.append(match)

    match_times_s = np.array([-np.inf, *(match.time_s for match in matches)])
    latest = np.searchsorted(match_times_s, times_s, side="right") - 1
    latest[times_s - match_times_s[latest] > STALE_S] = 0

    def text(values: list[Any]) -> Any:
        return np.array(["" if value is None else str(value) for value in (None, *values)], object)[latest]

    return {
        "road_id": text([match.road_id for match in matches]),
        "road_name": text([match.road_name for match in matches]),
        "road_confidence": np.array([None, *(match.confidence for match in matches)], float)[latest],
        "on_map": np.array([None, *(match.on_map for match in matches)], float)[latest],
    }
