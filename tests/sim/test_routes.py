import xml.etree.ElementTree as ET

import numpy as np
import pytest

from mrs.nav.math import earth
from mrs.nav.math.rotation import wrap_deg
from mrs.sim.city import city_osm
from mrs.sim.drive import ROUTES, simulate
from mrs.sim.settings import Scenario
from tests.sim.truth import attitudes, points, vectors


def truth_of(**keys):
    return simulate(Scenario(imu=False, **keys)).reference


def body_velocity(truth):
    return attitudes(truth).apply(vectors(truth, "vel_{}_m_s", "ned"), inverse=True)


@pytest.mark.parametrize("route", ROUTES)
def test_velocity_is_the_change_of_position(route):
    truth = truth_of(route=route, duration_s=40, reference_hz=100, lat_deg=-85, lon_deg=180, sway_deg=0.2)
    steps_m = np.column_stack(earth.offset_ned_m(points(truth, slice(-1)), points(truth, slice(1, None))))
    velocity = vectors(truth, "vel_{}_m_s", "ned")
    assert np.abs(steps_m * 100 - (velocity[1:] + velocity[:-1]) / 2).max() < 1e-3
    assert np.abs(truth["lon_deg"]).max() <= 180


@pytest.mark.parametrize("route", ["town", "highway", "climb", "city", "hill"])
def test_stiff_wheels_never_slide_even_near_the_pole(route):
    velocity = body_velocity(truth_of(route=route, suspension=False, lat_deg=85, reverse=True))
    assert velocity[:, 0].max() > 0.7
    assert np.abs(velocity[:, 1:]).max() < 1e-3


def test_a_car_starts_standing_moving_or_backwards():
    assert np.abs(body_velocity(truth_of(duration_s=9))).max() < 1e-6
    assert body_velocity(truth_of(route="highway", rest_s=0, duration_s=9))[:, 0].min() > 24
    assert body_velocity(truth_of(reverse=True, duration_s=20))[150:, 0].max() < -2


def test_a_point_ahead_of_the_axle_swings_out_in_a_turn():
    assert np.abs(body_velocity(truth_of(suspension=False, axle_offset_m=(-2, 0, 0)))[:, 1]).max() > 0.7


@pytest.mark.parametrize(
    "keys", [{}, {"reverse": True}, {"rest_s": 0, "speed_m_s": 30}, {"speed_m_s": 3, "lon_deg": 180}]
)
def test_the_city_drive_keeps_to_the_streets_of_its_map(keys):
    scenario = Scenario(route="city", duration_s=1500, reference_hz=1, imu=False, seed=4, **keys)
    truth, osm = simulate(scenario).reference, ET.fromstring(city_osm(scenario))
    origin = points(truth, 0)
    nodes = {
        node.get("id"): earth.tangent_ned_m(origin, (float(node.get("lat")), float(node.get("lon")), 10))[:2]
        for node in osm.iter("node")
    }
    north_m, east_m, _ = earth.tangent_ned_m(origin, points(truth, slice(30, None)))
    off_m = []
    for way in osm.iter("way"):
        first, *_, last = (complex(*nodes[node.get("ref")]) for node in way.iter("nd"))
        off_m.append(abs(((north_m + 1j * east_m - first) / (last - first)).imag * abs(last - first)))
    off_m = np.min(off_m, axis=0)
    assert np.median(off_m) < 0.05
    assert off_m.max() < 4  # it cuts the corners


def test_a_boat_is_set_by_the_current_and_never_still():
    truth = truth_of(route="boat", heading_deg=0, current_ne_m_s=(0, 1), rest_s=0, duration_s=22)
    course_deg = np.degrees(np.arctan2(truth["vel_e_m_s"].mean(), truth["vel_n_m_s"].mean()))
    assert 14 < course_deg < 23
    assert abs(wrap_deg(truth["yaw_deg"]).mean()) < 0.5
    assert truth["roll_deg"].std() > 2


def test_the_hand_passes_both_verticals_and_ends_as_it_began():
    truth = truth_of(route="handheld", duration_s=72, reference_hz=100)
    turned = attitudes(truth)
    assert truth["pitch_deg"].max() > 89
    assert truth["pitch_deg"].min() < -89
    assert np.degrees((turned[:-1].inv() * turned[1:]).magnitude()).max() * 100 < 50  # the Crossbow's range
    assert (turned[0].inv() * turned[-1]).magnitude() < 1e-6
