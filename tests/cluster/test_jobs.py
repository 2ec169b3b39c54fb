"""Learning, folds and chains on real workers against the same run on one machine."""

import numpy as np
import pandas as pd
import pytest
from oracles.command import mostly
from oracles.sharing import CONVEX, VOTERS, voters, write_tables

from mostly import Model, MostlyError

SMOKERS = """
logic boolean
type Person = 1..8
predicate Smokes(Person)
predicate Knows(Person, Person)
target Smokes(A)
0.4: Knows(A, B) & Smokes(A) -> Smokes(B)
-0.3: Smokes(A)
"""
KNOWS = {"Knows": [(a, b) for a in range(1, 9) for b in range(1, 9) if (a * b) % 3 == 1]}


def labels(data, count):
    """Each of the first people votes as they lean."""
    return [(a, p, float(p == party)) for a, party, _ in data["Leans"][:count] for p in ("left", "right")]


def weights(model):
    return [rule.weight for rule in model._bound.schema.theory.rules if not rule.hard]


@pytest.mark.parametrize("rules, hidden", [("", False), ("", True), (CONVEX, False)], ids=["truth", "hiding", "Q"])
def test_the_perceptron_learns_the_weights_of_one_machine(two, rules, hidden):
    model, data = Model(VOTERS + rules), voters(40)
    given = (data | {"Votes": labels(data, 20)}, None) if hidden else (data, {"Votes": labels(data, 20)})
    alone, shared = (
        model.learn(*given, method="perceptron", steps=2),
        model.learn(*given, method="perceptron", steps=2, cluster=two),
    )
    assert weights(shared) == pytest.approx(weights(alone), abs=2e-4)
    assert weights(shared) != pytest.approx(weights(model), abs=2e-3)


def test_the_default_learner_learns_the_weights_of_one_machine(two):
    model, data = Model(VOTERS.replace("!Votes(A, P)", "!Votes(A, P) ^2")), voters(40)
    alone, shared = (
        model.learn(data, {"Votes": labels(data, 20)}, loss="squared", steps=3, cluster=c) for c in (None, two)
    )
    assert weights(shared) == pytest.approx(weights(alone), rel=1e-2)
    assert weights(shared) != pytest.approx(weights(model), rel=0.1)


@pytest.mark.parametrize("options", [{"method": "pseudolikelihood"}, {"method": "perceptron", "quantifiers": True}])
def test_other_learning_is_refused(four, options):
    with pytest.raises(MostlyError, match="on a cluster"):
        Model(VOTERS + CONVEX).learn(voters(), cluster=four, **options)


def test_folds_score_as_on_one_machine(two, tmp_path):
    data = voters(40)
    (tmp_path / "voters.mostly").write_text(VOTERS)
    folder = write_tables(tmp_path / "data", data | {"Votes": labels(data, 30)})
    command = "evaluate", tmp_path / "voters.mostly", "--data", folder, "--folds", 5, "--json"
    shared = mostly(*command, "--cluster", two.scheduler.address)
    assert shared.json["folds"] == mostly(*command).json["folds"] and "not used" not in shared.err


@pytest.mark.parametrize(
    "text, data, method", [(SMOKERS, KNOWS, "gibbs"), ("target A, B\n2: A -> B ^2\n1: A", None, "slice")]
)
def test_chains_draw_what_they_draw_on_one_machine(two, text, data, method, caplog):
    with caplog.at_level("INFO", "mostly"):
        alone, shared = (Model(text).marginals(data, method=method, samples=32, cluster=c) for c in (None, two))
    assert "not used" not in caplog.text
    for name in alone:
        pd.testing.assert_frame_equal(shared[name], alone[name], check_exact=True)
        assert np.all(shared[name].error > 0)
