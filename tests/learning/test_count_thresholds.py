"""Learning the thresholds of `count` quantifiers."""

from types import SimpleNamespace

import numpy as np
import pytest

import mostly
from mostly.learning.parameters import Parameters
from mostly.learning.space import SearchSpace


def ratings(enough):
    """Films with 0 to 39 fans, which are hits from `enough` fans on."""
    fans = np.random.default_rng(0).integers(40, size=300)
    likes = [(f"u{user}", f"f{film}") for film, count in enumerate(fans) for user in range(count)]
    hits = [(f"f{film}", float(count >= enough)) for film, count in enumerate(fans)]
    return {"Likes": likes, "Film": [row[:1] for row in hits]}, {"Hit": hits}


@pytest.mark.parametrize(
    ("shape", "enough"),
    [("count(0, 1)", 12), ("count(20, 100) observed", 5), ("count(1, 5)", 25)],
)
def test_learned_thresholds_find_a_planted_count(shape, enough):
    text = f"""quantifier Enough = {shape}
    target Hit(F) where Film(F)
    1: Enough(U, Likes(U, F)) -> Hit(F) ^2
    1: !Hit(F) ^2
    0.1: Hit(F) ^2"""
    learned = mostly.Model(text).learn(*ratings(enough), quantifiers=True)
    found = mostly.Model(learned.text)._bound.schema.quantifiers["Enough"]
    assert found.semantics == "count"
    assert [found.low, found.high] == pytest.approx([enough - 0.5] * 2, abs=2)


def test_the_gradient_by_thresholds_matches_finite_differences():
    written = Parameters(np.ones(1), np.array([[0.2, 0.6], [1.0, 5.0], [0.0, 1.0]]))
    prior = SimpleNamespace(written=written, free=np.ones(1, bool), weights=lambda weights: weights)
    space = SearchSpace(prior, np.ones(3, bool), np.array([1.0, 40.0, 7.0]))
    point, slopes = space.starts()[0], np.random.default_rng(0).normal(size=(3, 2))
    assert space.parameters(point).thresholds == pytest.approx(written.thresholds)
    moved = [
        (slopes * (space.parameters(point + step).thresholds - written.thresholds)).sum() for step in 1e-7 * np.eye(7)
    ]
    assert space.gradient(point, np.zeros(1), slopes) == pytest.approx(np.array(moved) / 1e-7, abs=1e-4)
