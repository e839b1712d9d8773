import tomllib
from itertools import pairwise

import pytest

from harness.support import ROOT
from mrs.errors import InputError
from mrs.nav.planar.settings import FuzzySettings, RulesSettings
from mrs.nav.planar.weights import FuzzyWeigher, memberships
from mrs.nav.settings import estimator_settings


def weigh(settings, **inputs):
    return settings.weigher().weigh({"distance_m": 1, "speed_m_s": 10, "doubt_s": 0, "sigma_m": 2} | inputs)


@pytest.mark.parametrize(
    ("inputs", "weights"),
    [
        ({}, (0.15, 0.15)),
        ({"speed_m_s": 0.2}, (0.05, 0)),
        ({"sigma_m": 50}, (0, 0)),
        ({"distance_m": 12}, (0, 0)),
        ({"distance_m": 12, "doubt_s": 12}, (0.15, 0.05)),
        ({"distance_m": 300, "doubt_s": 12}, (0, 0)),
        ({"distance_m": 300, "doubt_s": 31}, (1, 0.15)),
    ],
)
def test_the_first_rule_that_holds_decides(inputs, weights):
    assert weigh(RulesSettings(), **inputs) == weights


def test_memberships_share_a_value_between_neighbouring_terms():
    peaks = [(2, "close"), (12, "far")]
    assert memberships(peaks, 8.5) == pytest.approx({"close": 0.35, "far": 0.65})
    assert (memberships(peaks, 0), memberships(peaks, 99)) == ({"close": 1}, {"far": 1})


def test_the_centroid_of_two_cut_triangles_is_the_closed_form():
    rules = [{"distance_m": term, "position": term, "heading": "far"} for term in ("close", "far")]
    weigher = FuzzyWeigher({"distance_m": {"close": 2, "far": 12}}, {"close": 0.5, "far": 0.01}, rules)
    close, far = (cut * (2 - cut) for cut in (0.35, 0.65))  # the areas of triangles cut at those heights
    expected = (0.5**close * 0.01**far) ** (1 / (close + far))
    assert weigher.weigh({"distance_m": 8.5}) == pytest.approx((expected, 0.01), rel=0.01)


def test_fuzzy_weight_falls_with_distance_and_has_no_step():
    weights = [weigh(FuzzySettings(), distance_m=tenths / 10)[0] for tenths in range(200)]
    assert all(-1e-4 < a - b < 0.012 for a, b in pairwise(weights))
    assert (weights[0], weights[-1]) == pytest.approx((0.2, 0.005))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"rules": [{"distance_m": "clos", "position": "all", "heading": "all"}]}, "rule 1: .*mean 'close'"),
        ({"rules": [{"speed": "moving", "position": "all", "heading": "all"}]}, "mean 'speed_m_s'"),
        ({"rules": [{"position": "all"}]}, "no heading weight"),
        ({"weight": {"none": 2}}, "weight.none"),
        ({"doubt_s": {}}, "1 to 20 terms"),
        ({"sensors": "gyro"}, "gyro_odometer"),
    ],
)
def test_bad_rules_are_explained(keys, cause):
    with pytest.raises(InputError, match=cause):
        estimator_settings({"estimator": "rules"} | keys, "mine.toml")


@pytest.mark.parametrize("name", ["planar", "rules", "fuzzy"])
def test_the_shipped_deployments_spell_out_the_defaults(name):
    table = tomllib.loads((ROOT / f"deploy/{name}.toml").read_text())["components"]["filter"]
    assert (
        estimator_settings(table, name).model_dump()
        == estimator_settings({"estimator": name}, name).model_dump()
    )
