"""Roads as straight segments, with their connections and a spatial index."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mrs.errors import InputError
from mrs.nav.math.earth import ecef_m, ned_from_ecef
from mrs.nav.roads.road import Road

INDEX_SPACING_M = 30.0
MAX_INDEX_POINTS = 10_000_000
MAX_SEGMENT_M = 20_000.0
"""A longer one comes from a misplaced node, and is left out."""
MAX_NEARBY_POINTS = 48
MAX_ROUTE_NODES = 200


class Foot(NamedTuple):
    """The point of a segment that is nearest to a place. North and east are from that place."""

    segment: int
    along_m: float
    north_m: float
    east_m: float
    bearing_rad: float


class RoadNetwork:
    """Segment i runs from node `start[i]` to node `end[i]` of `roads[road[i]]`.

    Geometry is kept in Earth-fixed axes, so a map may be of any extent and lie anywhere.
    """

    def __init__(self, roads: Sequence[Road]) -> None:
        self.roads = roads
        owner = np.repeat(np.arange(len(roads)), [len(road.nodes) for road in roads])
        nodes = np.array([node for road in roads for node in road.nodes], dtype=np.int64)
        lat_deg = np.array([lat for road in roads for lat in road.lat_deg])
        lon_deg = np.array([lon for road in roads for lon in road.lon_deg])
        points_m = np.column_stack(ecef_m((lat_deg, lon_deg, 0.0)))
        steps_m = np.diff(points_m, axis=0)
        lengths_m = np.linalg.norm(steps_m, axis=1)
        first = np.flatnonzero((owner[1:] == owner[:-1]) & (lengths_m <= MAX_SEGMENT_M))
        self._start_m, self._step_m, lengths_m = points_m[first], steps_m[first], lengths_m[first]

        self.road: list[int] = owner[first].tolist()
        self.start: list[int] = nodes[first].tolist()
        self.end: list[int] = nodes[first + 1].tolist()
        self.length_m: list[float] = lengths_m.tolist()
        self._exits: dict[int, list[tuple[int, float]]] = {}
        for road, start, end, length_m in zip(self.road, self.start, self.end, self.length_m, strict=True):
            self._exits.setdefault(start, []).append((end, length_m))
            if not roads[road].one_way:
                self._exits.setdefault(end, []).append((start, length_m))

        # The index holds the middles of equal pieces of each segment. One of no length only connects.
        pieces = np.ceil(lengths_m / INDEX_SPACING_M).astype(int)
        if pieces.sum() > MAX_INDEX_POINTS:
            most_km = MAX_INDEX_POINTS * INDEX_SPACING_M / 1000
            raise InputError(f"the map has over {most_km:,.0f} km of road; cut out a smaller area")
        self._indexed = indexed = np.repeat(np.arange(len(first)), pieces)
        share = (np.arange(len(indexed)) - (pieces.cumsum() - pieces)[indexed] + 0.5) / pieces[indexed]
        self._index = KDTree(self._start_m[indexed] + share[:, None] * self._step_m[indexed])

    def near(self, lat_deg: float, lon_deg: float, radius_m: float) -> list[Foot]:
        """The feet on the segments within a radius; only on the nearest, where there are very many."""
        place_m = np.array(ecef_m((lat_deg, lon_deg, 0.0)))
        _, found = self._index.query(
            place_m, MAX_NEARBY_POINTS, distance_upper_bound=radius_m + INDEX_SPACING_M / 2
        )
        segments = np.unique(self._indexed[found[found < len(self._indexed)]])
        level = np.array(ned_from_ecef(lat_deg, lon_deg)[:2]).T
        start_m, step_m = (self._start_m[segments] - place_m) @ level, self._step_m[segments] @ level
        squares = (step_m * step_m).sum(axis=1)
        share = (-(start_m * step_m).sum(axis=1) / squares).clip(0, 1)
        north_m, east_m = (start_m + share[:, None] * step_m).T
        columns = segments, share * np.sqrt(squares), north_m, east_m, np.arctan2(step_m[:, 1], step_m[:, 0])
        within = np.hypot(north_m, east_m) <= radius_m
        return list(map(Foot, *(column[within].tolist() for column in columns)))

    def reachable_m(self, node: int, limit_m: float) -> dict[int, float]:
        """The shortest lawful distance from a node to each that lies within a limit (Dijkstra's search)."""
        reached: dict[int, float] = {}
        frontier = [(0.0, node)]
        while frontier and len(reached) < MAX_ROUTE_NODES:
            distance_m, node = heapq.heappop(frontier)
            if node not in reached:
                reached[node] = distance_m
                for onward, length_m in self._exits.get(node, ()):
                    if distance_m + length_m <= limit_m:
                        heapq.heappush(frontier, (distance_m + length_m, onward))
        return reached
