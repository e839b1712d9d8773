"""Small maps and tracks, given in metres and placed on the Earth by an independent library."""

import math
from itertools import pairwise

import pymap3d

from mrs.nav.roads.matcher import RoadMatcher
from mrs.nav.roads.network import RoadNetwork
from mrs.nav.roads.road import Road
from mrs_messages import PositionReport

HOME = (48.0, 11.0)


def place(north_m, east_m, home=HOME):
    lat, lon, _ = pymap3d.ned2geodetic(north_m, east_m, 0, *home, 0)
    return float(lat), (float(lon) + 180) % 360 - 180


def road(number, *points, home=HOME, level=0, **keys):
    """Roads on one level share a node where they share a point."""
    lat_deg, lon_deg = zip(*(place(*point, home) for point in points), strict=True)
    return Road(number, f"Road {number}", tuple(hash((p, level)) for p in points), lat_deg, lon_deg, **keys)


def track(*points, home=HOME, sigma_m=1.0, start_s=0.0, **keys):
    """Reports every 4 m along straight legs, at 10 m/s."""
    for (n0, e0), (n1, e1) in pairwise(points):
        steps = round(math.hypot(n1 - n0, e1 - e0) / 4)
        for i in range(steps):
            lat_deg, lon_deg = place(n0 + (n1 - n0) * i / steps, e0 + (e1 - e0) * i / steps, home)
            start_s += 0.4
            fields = {"mode": "aided", "yaw_deg": math.degrees(math.atan2(e1 - e0, n1 - n0)) % 360} | keys
            yield PositionReport(
                time_s=start_s,
                lat_deg=lat_deg,
                lon_deg=lon_deg,
                sigma_n_m=sigma_m,
                sigma_e_m=sigma_m,
                **fields,
            )


def matches(roads, reports):
    return list(filter(None, map(RoadMatcher(RoadNetwork(roads)).feed, reports)))


def visited(found):
    """The roads in the order driven; None is off the map."""
    ids = [match.road_id for match in found]
    return [number for i, number in enumerate(ids) if i == 0 or number != ids[i - 1]]
