"""Fuzzy pseudo-likelihood against quadrature of the nested-loop meaning, and on planted weights."""

import numpy as np
import pytest
from oracles.semantics import Semantics

from mostly import Model
from mostly.api.learning import read
from mostly.learning.pseudolikelihood import lines_through
from mostly.learning.quadrature import Quadrature

RULES = "0: A(X) &[product] B(X)\n0: A(X) |[godel] B(X) ^2\n0: B(X)\n"
PLANTED = [4.0, -3.0, -2.0]


def test_the_gradient_is_that_of_the_conditional_densities():
    text = """logic fuzzy
        type T = {"a"}
        predicate A(T)
        predicate B(T)
        target A("a"), B("a")
        2: A(X) &[product] B(X)
        -1: A(X) |[godel] B(X) ^2
        A(X) + B(X) <= 1.25 ."""
    meaning, labels, weights = Semantics(text), np.array([0.5, 0.75]), np.array([2.0, -1.0, np.inf])

    def losses(values):
        world = dict(zip(meaning.targets, values, strict=True))
        return [sum(d ** (1 + rule.squared) for _, d in meaning.distances(rule, world)) for rule in meaning.rules[:2]]

    expected = np.zeros(2)
    for atom, end in enumerate(1.25 - labels[::-1]):
        line = np.array([losses(np.where(np.arange(2) == atom, x, labels)) for x in (np.arange(200) + 0.5) * end / 200])
        expected += losses(labels) - np.average(line, axis=0, weights=np.exp(-line @ weights[:2]))
    lines = lines_through(read(Model(text)._bound, None, 1).ground(1).program, labels, np.ones(2, bool))
    assert Quadrature(lines, np.isinf(weights)).loss(weights)[1][:2] == pytest.approx(expected, abs=1e-3)


def planted(size):
    random = np.random.default_rng(0)
    a, b = random.random((2, 100 * size))
    density = np.exp(-np.column_stack([1 - a * b, (1 - np.maximum(a, b)) ** 2, 1 - b]) @ PLANTED)
    kept = np.flatnonzero(random.random(len(a)) * density.max() < density)[:size]
    return {"A": list(enumerate(a[kept].tolist())), "B": list(enumerate(b[kept].tolist()))}


def test_planted_weights_of_either_sign_are_recovered():
    learned = Model("logic fuzzy\n" + RULES).learn(planted(5000), regularisation=0)
    assert [rule.weight for rule in learned._bound.schema.theory.rules] == pytest.approx(PLANTED, abs=0.4)


def test_evaluation_learns_a_negative_weight_inside_each_fold():
    a = np.random.default_rng(0).random(60).round(2)
    data = {"A": list(enumerate(a.tolist())), "B": list(enumerate((1 - a).tolist()))}
    model = Model("logic fuzzy\n1: A(X) <-> B(X)\n1: B(X) <-> 0.5 ^2")
    written, learned = (model.evaluate(data, predicate="B", folds=2, learn=learn) for learn in (False, True))
    assert written.metrics["auc"] < 0.1 < 0.9 < learned.metrics["auc"]
    assert all(fold["weights"][0] < 0 for fold in learned.folds)
