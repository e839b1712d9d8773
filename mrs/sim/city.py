"""A grid of streets: a drive through it, and its OpenStreetMap file."""

import itertools
import math

import numpy as np

from mrs.logs.drive import SIMULATED_ROADS
from mrs.sim.routes import CORNER_M_S, CORNER_S, Script, change_speed, on_the_road, set_off, time_to_reach_s
from mrs.sim.settings import Scenario
from mrs.sim.trajectory import Array, MapMotion, map_to_earth

BLOCK_M = 150.0
REACH = 3  # the drive stays within this many blocks of its first crossing
TOP_M_S = 13.0  # a block is too short to reach more


def city(scenario: Scenario, time_s: Array, rng: np.random.Generator) -> MapMotion:
    """From crossing to crossing, along the middle of the street, with turns and stops."""
    top_m_s = min(scenario.speed_m_s or 11.0, TOP_M_S)
    corner_m_s = min(CORNER_M_S, top_m_s)
    corner_m = _corner_m(corner_m_s)
    script = set_off(scenario, corner_m_s)
    # Crossings and directions are complex numbers, in blocks: 1 is the first street's way, and 1j is right.
    crossing, direction, past_m = 0j, 1 + 0j, 0.0
    while script.time_s < time_s[-1]:
        crossing += direction
        ways = [way for way in (1, 1j, -1j) if _inside(crossing + direction * way)]
        way = ways[rng.integers(len(ways))]
        stops = rng.random() < 0.25
        # The stop line stands so far back that the car is up to speed where a turn begins.
        pull_away_m = corner_m_s / 2 * time_to_reach_s(0.0, corner_m_s) if stops else 0.0
        end_m_s = 0.0 if stops else top_m_s if way == 1 else corner_m_s
        _straight(script, BLOCK_M - past_m - corner_m - pull_away_m, top_m_s, end_m_s)
        if stops:
            script.go(rng.uniform(4, 10))
            change_speed(script, corner_m_s)
        if way != 1:
            script.go(CORNER_S, turn_rad=way.imag * math.pi / 2)
        direction, past_m = direction * way, -corner_m if way == 1 else corner_m
    return on_the_road(scenario, script, time_s, rng)


def city_osm(scenario: Scenario, blocks: int = 2 * REACH + 2) -> str:
    """The streets as OpenStreetMap XML: a square of this many blocks each way, with a way for each street."""
    script = set_off(scenario, 1.0)
    script.go(1.0)
    time_s = np.linspace(0.0, script.time_s - 1.0 + 1e-3, 2001)
    _, heading_rad, place_ne_m = script.track(time_s)  # the first crossing is where any reversing ends

    lines = np.arange(blocks + 1) - blocks // 2
    offsets = BLOCK_M * np.add.outer(lines, 1j * lines).ravel() * np.exp(1j * heading_rad[-1])
    lat_rad, lon_rad = map_to_earth(scenario, place_ne_m[-1] + np.column_stack([offsets.real, offsets.imag]))
    ids = np.arange(1, len(offsets) + 1).reshape(len(lines), len(lines))
    nodes = [
        f'  <node id="{node}" lat="{lat:.7f}" lon="{lon:.7f}"/>'
        for node, lat, lon in zip(ids.flat, np.degrees(lat_rad), np.degrees(lon_rad), strict=True)
    ]
    streets = itertools.product((("Street", ids), ("Avenue", ids.T)), range(len(lines)))
    ways = [
        f'  <way id="{way}">'
        + "".join(f'<nd ref="{node}"/>' for node in rows[row])
        + f'<tag k="highway" v="residential"/><tag k="name" v="{kind} {row + 1}"/></way>'
        for way, ((kind, rows), row) in enumerate(streets, start=1)
    ]
    head = ['<?xml version="1.0" encoding="UTF-8"?>', SIMULATED_ROADS]
    return "\n".join([*head, *nodes, *ways, "</osm>", ""])


def _inside(crossing: complex) -> bool:
    return max(abs(crossing.real), abs(crossing.imag)) <= REACH


def _corner_m(speed_m_s: float) -> float:
    """How far before the crossing a right-angle turn begins, and how far past it the turn ends."""
    script = Script(speed_m_s, 0.0)
    script.go(CORNER_S, turn_rad=math.pi / 2)
    return float(script.track(np.linspace(0.0, CORNER_S, 201))[2][-1, 0])


def _straight(script: Script, length_m: float, top_m_s: float, end_m_s: float) -> None:
    """Cover exactly this length, as fast as it allows. A smooth step's mean speed is that of its ends."""

    def ramps_m(cruise_m_s: float) -> float:
        ends_m_s = (script.speed_m_s, end_m_s)
        return sum((end + cruise_m_s) / 2 * time_to_reach_s(end, cruise_m_s) for end in ends_m_s)

    cruise_m_s = next(speed for speed in top_m_s * np.linspace(1, 0.5, 11) if ramps_m(speed) <= length_m)
    cruise_s = (length_m - ramps_m(cruise_m_s)) / cruise_m_s
    change_speed(script, cruise_m_s)
    script.go(cruise_s)
    change_speed(script, end_m_s)
