import pytest

from mrs.console.verdict import headline, notices
from mrs.console.view import view
from mrs.console.watch import Watch
from mrs_messages import FilterStatus, PositionReport, topics
from tests.console.scene import status

ADVICE = {"lost": "It is lost.\x1b[2J", "compass": "Calibrate it.", "gnss_jump": "That is over."}


def watching(health="good", faults=(), protection_m=0.22, **changes):
    """`changes` holds new fields for components, by their names."""
    watch, system = Watch(), status()
    components = {name: c.model_copy(update=changes.get(name, {})) for name, c in system.components.items()}
    watch.put(topics.STATUS, system.model_copy(update={"components": components}), 0.0)
    verdict = {"time_s": 1, "mode": "aided", "health": health, "faults": faults}
    watch.put(topics.POSITION, PositionReport(**verdict, protection_m=protection_m), 0.0)
    watch.put(topics.FILTER_STATUS, FilterStatus(**verdict, advice=ADVICE), 0.0)
    return watch


@pytest.mark.parametrize(
    ("health", "protection_m", "expected"),
    [
        ("good", 0.22, ("good: aided, within 0.22 m", "good")),
        ("degraded", 0.22, ("degraded: aided, within 0.22 m", "warn")),
        ("unusable", 1276.3, ("unusable: aided, within 1276 m", "bad")),
        (None, None, ("aided", "")),
    ],
)
def test_the_colour_is_the_healths_and_not_the_modes(health, protection_m, expected):
    assert headline(watching(health, protection_m=protection_m), 0.0) == expected


def test_each_fault_that_holds_has_its_sentence():
    assert notices(watching("unusable", ("lost", "compass", "new")), 0.0) == [
        ("lost: It is lost. [2J", "bad"),
        ("compass: Calibrate it.", "warn"),
        ("new", "warn"),
    ]


@pytest.mark.parametrize(
    ("name", "change", "words", "stale"),
    [
        ("gps", {"state": "failure", "alive": False}, "gps has failed; good: aided", False),
        ("imu", {"alive": False}, "imu is silent; good: aided", False),
        ("filter", {"state": "emergency"}, "filter is in emergency; good: aided", False),
        ("filter", {"alive": False}, "filter is silent; no position", True),
    ],
)
def test_a_components_failure_reaches_the_top_at_once(name, change, words, stale):
    shown = view(watching(**{name: change}), 0.1)
    assert shown.headline.text.startswith(words) and shown.headline.tone == "bad"
    assert shown.problems[0].text.startswith(words.partition(";")[0]) and shown.stale == stale


def test_with_no_fix_ever_it_says_what_it_waits_for():
    watch = Watch()
    watch.put(topics.STATUS, status(), 0.0)
    assert headline(watch, 0.0).text == "no position yet"
    assert "waits for a fix" in notices(watch, 0.0)[0].text


@pytest.mark.parametrize(("gps", "words"), [("all", "the replay has ended"), ("in part", "no connection")])
def test_a_replay_that_has_ended_is_no_lost_connection(gps, words):
    watch = watching(imu={"detail": {"played": "all"}}, gps={"detail": {"played": gps}})
    assert headline(watch, 60.0).text == words and bool(notices(watch, 60.0)) == (gps != "all")
