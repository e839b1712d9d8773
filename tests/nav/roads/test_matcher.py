import math

import numpy as np
import pymap3d
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.support import shared
from mrs.logs.importers.osm import read_osm
from mrs.logs.tables.reader import read_table
from mrs.nav.roads.label import road_columns, road_fields
from mrs.nav.roads.network import RoadNetwork
from mrs_messages import PositionReport, RoadMatch
from tests.nav.roads.streets import HOME, matches, place, road, track, visited


@pytest.mark.parametrize("home", [HOME, (-16.8, 179.9995), (78.2, 15.6)])
def test_it_follows_a_turn_and_ignores_the_street_that_it_only_crosses(home):
    roads = [
        road(1, (0, 0), (100, 0), (200, 0), (300, 0), home=home),
        road(2, (100, -100), (100, 0), (100, 100), home=home),
        road(3, (200, 0), (200, 200), home=home),
    ]
    found = matches(roads, track((0, 1), (199, 1), (199, 200), home=home))
    assert visited(found) == [1, 3]
    last = found[-1]
    assert (last.road_name, round(last.bearing_deg)) == ("Road 3", 90)
    assert last.confidence > 0.95
    assert pymap3d.geodetic2ned(last.lat_deg, last.lon_deg, 0, *home, 0)[0] == pytest.approx(200, abs=0.05)


def test_a_nearer_carriageway_that_runs_the_other_way_is_not_chosen():
    def driven(one_way):
        roads = [road(1, (0, 0), (300, 0), one_way=one_way), road(2, (300, 8), (0, 8), one_way=one_way)]
        return visited(matches(roads, track((0, 5), (300, 5), sigma_m=3)))

    assert (driven(one_way=True), driven(one_way=False)) == ([1], [2])


def test_reversing_in_a_one_way_street_stays_on_it():
    roads = [road(1, (0, 0), (30, 0), (60, 0), (100, 0), one_way=True)]
    assert visited(matches(roads, track((90, 0), (10, 0), yaw_deg=0.0, vel_x_m_s=-3.0))) == [1]


def test_a_nearer_road_is_not_chosen_unless_it_can_be_reached():
    def driven(level):
        beside = road(2, (100, 0), (110, 7), (400, 7), level=level)
        reports = track((0, 0), (100, 0), (110, 4.5), (190, 4.5), sigma_m=2)
        return visited(matches([road(1, (0, 0), (100, 0), (400, 0)), beside], reports))

    assert (driven(level=0), driven(level=1)) == ([1, 2], [1])


def test_it_says_when_the_vehicle_leaves_the_map_and_when_it_is_back():
    found = matches(
        [road(1, (0, 0), (600, 0))], track((0, 0), (100, 0), (100, 80), (300, 80), (300, 0), (500, 0))
    )
    assert visited(found) == [1, None, 1]
    assert all(m == RoadMatch(time_s=m.time_s, on_map=False) for m in found if m.road_id is None)


def test_midway_between_two_roads_it_is_not_confident():
    found = matches(
        [road(1, (0, 0), (300, 0)), road(2, (0, 8), (300, 8))], track((0, 4), (300, 4), sigma_m=3)
    )
    assert found[-1].confidence == pytest.approx(0.5, abs=0.05)


def aids(roads, reports):
    return [match for match in matches(roads, reports) if match.sigma_across_m]


def test_a_road_aids_only_in_an_outage_and_at_intervals():
    roads = [road(1, (0, 0), (300, 0))]
    assert not aids(roads, track((0, 1), (300, 1)))
    assert len(aids(roads, track((0, 1), (300, 1), mode="coasting"))) == 10


def test_an_uncertain_track_is_aided_only_once_its_corners_have_proved_the_road():
    roads = [road(1, (0, 0), (300, 0), (300, 200), (600, 200))]
    found = aids(roads, track((0, 15), (300, 15), (300, 215), (600, 215), mode="coasting", sigma_m=20))
    assert found
    assert min(match.time_s for match in found) > 50


@settings(max_examples=60)
@given(st.lists(st.tuples(*[st.none() | st.floats() | st.floats(-90, 90)] * 6), max_size=8))
def test_no_report_breaks_it(rows):
    reports = [
        PositionReport(
            time_s=i, mode="coasting", lat_deg=lat if i > 4 else 48.0005, lon_deg=lon if i > 4 else 11.0,
            yaw_deg=yaw, sigma_n_m=sigma, sigma_yaw_deg=sigma, vel_n_m_s=speed, vel_x_m_s=forward,
        )
        for i, (lat, lon, yaw, sigma, speed, forward) in enumerate(rows)
    ]  # fmt: skip
    for match in matches([road(1, (0, 0), (100, 0))], reports):
        assert not match.on_map or 0 < match.confidence <= 1


def test_the_index_finds_what_a_search_of_every_segment_finds():
    rng = np.random.default_rng(0)
    ends = rng.uniform(-1500, 1500, (60, 2, 2))
    network = RoadNetwork([road(i, *map(tuple, pair)) for i, pair in enumerate(ends)])
    for point in rng.uniform(-1500, 1500, (50, 2)):
        steps = ends[:, 1] - ends[:, 0]
        share = (((point - ends[:, 0]) * steps).sum(1) / (steps**2).sum(1)).clip(0, 1)
        distances = np.hypot(*(ends[:, 0] + share[:, None] * steps - point).T)
        found = {f.segment: math.hypot(f.north_m, f.east_m) for f in network.near(*place(*point), 60)}
        assert found == pytest.approx({i: d for i, d in enumerate(distances) if d <= 60}, abs=0.01)


def test_a_map_of_nothing_but_a_misplaced_node_and_a_point_matches_nothing():
    roads = [road(1, (0, 0), (90_000, 0)), road(2, (5, 0), (5, 0))]
    assert visited(matches(roads, track((0, 0), (50, 0)))) == [None]


def test_a_stale_match_labels_no_report():
    match = RoadMatch(time_s=10, on_map=True, road_id=7, road_name="A", confidence=0.9)
    assert road_fields(match, 11) == {"on_map": True, "road_id": 7, "road_name": "A", "road_confidence": 0.9}
    assert road_fields(match, 20) == {}


def test_a_real_drive_with_noisy_positions_gets_the_roads_that_lie_under_its_reference():
    folder = shared("data/kitti-0028-osm")
    network, truth = RoadNetwork(read_osm(folder / "roads.osm")), read_table(folder / "reference.csv")
    places = zip(truth["lat_deg"][::10], truth["lon_deg"][::10], strict=True)
    feet = [min(network.near(*p, 30), key=lambda f: math.hypot(f.north_m, f.east_m)) for p in places]
    under = [str(network.roads[network.road[foot.segment]].id) for foot in feet]
    noise_deg = np.random.default_rng(0).normal(0, 3e-5, (2, len(truth["time_s"])))
    sigma_m = np.full(len(truth["time_s"]), 3.0)
    noisy = {"lat_deg": truth["lat_deg"] + noise_deg[0], "lon_deg": truth["lon_deg"] + noise_deg[1]}
    columns = road_columns(network, truth | noisy | {"sigma_n_m": sigma_m, "sigma_e_m": sigma_m})
    assert np.mean(columns["road_id"][::10] == under) > 0.92
    assert "Sperberweg" in columns["road_name"]
