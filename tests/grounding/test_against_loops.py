"""The grounder, by queries and over arrays, against nested loops over the syntax tree, in all three logics."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.joining import BY_HASH, BY_QUERY, IN_BATCHES, grounded_with
from oracles.models import random_model
from oracles.semantics import Semantics
from oracles.worlds import worlds

from mostly import Model
from mostly.solvers.graph import score

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")
randoms = st.randoms(use_true_random=True)


@pytest.mark.parametrize(
    ("logic", "kinds"),
    [
        ("soft", ["clause"]),
        ("soft", ["compound"]),
        ("soft", ["arithmetic"]),
        ("boolean", ["formula", "clause"]),
        ("fuzzy", ["formula", "compound"]),
    ],
)
@settings(max_examples=30)
@given(random=randoms)
def test_every_world_scores_as_by_nested_loops(logic, kinds, random):
    text = random_model(random, logic, kinds)
    instance, oracle = Model(text)._bound.read(1), Semantics(text)
    one, other = random.sample([BY_QUERY, random.choice([IN_BATCHES, BY_HASH])], 2)
    whole = grounded_with(instance, one, complete=True)
    pruned = grounded_with(instance, other, tunable=random.random() < 0.3)
    left_out = []
    for values, world in worlds(whole, random):
        objective, violation = oracle.score(world)
        assert score(whole.program, values) == pytest.approx((objective, violation), abs=1e-6), text
        assert score(pruned.program, values)[1] == pytest.approx(violation, abs=1e-6), text
        left_out.append(objective - score(pruned.program, values)[0])
    assert np.ptp(left_out) < 1e-6, text


@settings(max_examples=20)
@given(random=randoms)
def test_the_objective_covers_just_the_groundings_with_a_target(random):
    text = random_model(random, "soft", ["clause"])
    grounding, oracle = Model(text).ground()._ground.grounding, Semantics(text)
    for values, world in worlds(grounding, random):
        expected = sum(
            rule.weight * distance ** (1 + rule.squared)
            for rule in oracle.rules
            if not rule.hard
            for env, distance in oracle.distances(rule, world)
            if oracle.mentions_target(rule.formula, env)
        )
        assert score(grounding.program, values)[0] == pytest.approx(expected), text


@settings(max_examples=10)
@given(random=randoms)
def test_rows_do_not_depend_on_the_threads(random):
    model = Model(random_model(random, "soft", ["clause", "compound", "arithmetic"], rules=6))
    one, two = (model.ground(threads=threads)._ground.grounding.program for threads in (1, 2))
    for part in ("rows", "graph"):
        np.testing.assert_equal(vars(getattr(one, part)), vars(getattr(two, part)))
