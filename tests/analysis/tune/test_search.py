import numpy as np
import pytest

from mrs.analysis.tune.search import ParameterSpace, Search
from mrs.nav.settings import estimator_settings


@pytest.mark.parametrize("method", ["evolve", "descend"])
def test_each_search_finds_the_bottom_of_a_bowl_within_its_budget(method):
    search = Search(lambda points: 1 + ((points - (0.8, 0.3)) ** 2).sum(axis=1), np.array([0.5, 0.5]))
    search.evolve(120, seed=1) if method == "evolve" else search.descend(120)
    assert search.best == pytest.approx((0.8, 0.3), abs=0.04)
    assert len(search.tried) <= 120


@pytest.mark.parametrize("name", ["ekf", "planar", "rules", "fuzzy"])
def test_every_corner_of_the_space_is_a_valid_config(name):
    space = ParameterSpace(settings := estimator_settings({"estimator": name}, "test"))
    assert (
        estimator_settings({"estimator": name} | space.keys(space.start), "test").model_dump()
        == settings.model_dump()
    )
    for corner in (0.0, 1.0):
        keys = space.keys(np.full(len(space.start), corner))
        assert estimator_settings({"estimator": name} | keys, "test").model_dump() != settings.model_dump()


def test_terms_keep_their_order():
    space = ParameterSpace(estimator_settings({"estimator": "fuzzy"}, "test"))
    distance_m = space.keys(1 - space.start)["distance_m"]
    assert distance_m["small"] < distance_m["medium"] < distance_m["large"]
