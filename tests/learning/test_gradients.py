"""Every gradient against finite differences, and the pseudo-likelihood against plain integration."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson

import mostly
from mostly.api.learning import read
from mostly.learning.examples import training_examples
from mostly.learning.losses import categorical_loss, log_loss, squared_loss
from mostly.learning.options import Options
from mostly.learning.parameters import prior_of
from mostly.learning.prediction import PredictionLoss
from mostly.learning.programs import clamp, hold_at, stack
from mostly.learning.pseudolikelihood import lines_through
from mostly.learning.quadrature import Quadrature
from mostly.learning.space import SearchSpace
from mostly.settings import Settings
from mostly.solvers.graph import evaluate, score
from mostly.solvers.graph.parts import hold_at_evidence
from mostly.solvers.soft.rounds import known_values

PRIORS = """predicate Link(Person, Person)
target Kind(A, K)
1: Hint(A, K) -> Kind(A, K) ^2
0.7: !Kind(A, K) ^2
0.3: Kind(A, K) ^2
"""
RULES = {
    "squared": "2: Link(A, B) & Kind(A, K) -> Kind(B, K) ^2",
    "linear": "0.3: Link(A, B) & Kind(A, K) -> Kind(B, K)",
    "two-sided": "0.2: Kind(A, K) = Hint(A, K)\n1: Kind(A, +K) = 1 ^2",
    "equality": "1: Link(A, B) & Kind(A, K) -> Kind(B, K) ^2\nKind(A, +K) = 1 .",
    "inequality": "1: Link(A, B) & Kind(A, K) -> Kind(B, K) ^2\nKind(A, +K) <= 0.9 .",
    "ramp": "2: Most(X, Link(A, X), Kind(X, K)) -> Kind(A, K) ^2\n1: !Few(X, Kind(X, K), Link(X, A)) -> !Kind(A, K) ^2",
    "owa": "quantifier Q = owa(0.13, 0.83)\n2: Q(X, Link(A, X), Kind(X, K)) -> Kind(A, K) ^2",
    "nested": "2: Most(X, Link(A, X), Few(Y, Link(X, Y), Hint(Y, K))) & Hint(A, K) -> Kind(A, K) ^2",
}


def examples_of(rules, seed):
    random = np.random.default_rng(seed)
    atoms = [(person, kind) for person in range(12) for kind in "xyz"]
    data = {
        "Link": [(a, b, random.uniform(0.6, 1)) for a in range(12) for b in random.permutation(12)[:3].tolist()],
        "Hint": [(*atom, random.random()) for atom in atoms],
        "Kind": [(*atom, random.uniform(0, 0.3)) for atom in atoms[:12] if "= 1 ." not in rules],
        "Kind.truth": [(*atom, random.integers(2).item()) for atom in atoms[12:30]],
    }
    dataset = read(
        mostly.Model(PRIORS + rules)._bound.given({name: rows for name, rows in data.items() if rows}), None, 1
    )
    return training_examples([dataset], Options(quantifiers=True), Settings(threads=1))


def differences(function, point, step):
    return [(function(point + d)[0] - function(point - d)[0]) / (2 * step) for d in step * np.eye(len(point))]


@pytest.mark.parametrize(
    ("kind", "scoring"),
    [*((kind, log_loss) for kind in RULES), ("squared", squared_loss), ("equality", categorical_loss)],
)
def test_the_prediction_loss_has_the_gradient_of_finite_differences(kind, scoring):
    (example,) = examples_of(RULES[kind], seed=1)
    around = np.random.default_rng(2).random(example.program.atoms)
    held = replace(example, program=hold_at(example.program, around))
    space = SearchSpace(prior_of(example.program, 9, Options()), np.ones(len(example.program.thresholds), bool))
    loss = PredictionLoss(held, around, space, scoring, Settings(threads=1, tolerance=1e-10))
    point = space.starts()[0] + 0.013
    gradient, expected = loss(point)[1], differences(loss, point, 1e-3)
    assert np.abs(gradient).min() > 1e-4
    # The differences carry the solver's error, about 1e-5 in the values, and now and then cross a kink.
    assert gradient == pytest.approx(expected, abs=0.02 * np.abs(expected).max())


@settings(max_examples=4)
@given(st.sampled_from(["squared", "linear", "two-sided"]), st.integers(0, 999))
def test_the_pseudolikelihood_is_that_of_moving_each_atom_in_turn(kind, seed):
    (example,) = examples_of(RULES[kind], seed)
    program, values = example.program, np.nan_to_num(example.labels, nan=0.4)
    grid, expected = np.linspace(0, 1, 101), 0.0
    for atom in np.flatnonzero(example.labelled):
        costs = np.array([score(program, np.where(np.arange(len(values)) == atom, at, values))[0] for at in grid])
        expected += np.log(simpson(np.exp(score(program, values)[0] - costs), x=grid))
    weights = program.penalties.weight
    lines = Quadrature(lines_through(program, values, example.labelled), np.isinf(weights))
    lines.refine(weights, Settings())
    assert lines.loss(weights)[0] == pytest.approx(expected, abs=5e-4 * example.labelled.sum())
    assert lines.loss(weights)[1] == pytest.approx(differences(lines.loss, weights, 1e-6), abs=1e-5)


def test_a_line_keeps_a_hard_equality():
    program = (
        mostly.Model('target P("a"), P("b")\n1: P("a")\n2: P("b")\nP(+X) = 1 .').ground()._ground.grounding.program
    )
    line = lines_through(program, np.array([1.0, 0.0]), np.array([True, False]))
    excess = line.excess(np.zeros(5, int), np.linspace(line.low[0], line.high[0], 5)).toarray()
    assert excess[:, :2] == pytest.approx(np.linspace([1, -1], [0, 0], 5))


@settings(max_examples=4)
@given(st.sampled_from(["ramp", "owa", "squared"]), st.integers(0, 999))
def test_stacking_clamping_and_holding_keep_the_meaning(kind, seed):
    (one,), (other,) = examples_of(RULES[kind], seed), examples_of(RULES[kind], seed + 1)
    x, y, z = np.random.default_rng(seed).random((3, one.program.atoms))
    program = one.program
    assert score(stack([one, other]).program, np.append(x, y))[0] == pytest.approx(
        score(program, x)[0] + score(other.program, y)[0]
    )
    full_x, full_y = (np.where(one.labelled, one.labels, point) for point in (x, y))
    assert score(clamp(one), x)[0] - score(clamp(one), y)[0] == pytest.approx(
        score(program, full_x)[0] - score(program, full_y)[0]
    )
    quantifiers = program.graph.expression >= 0
    nodes = program.atoms + np.flatnonzero(quantifiers)
    assert evaluate(hold_at(program, x), z)[nodes] == pytest.approx(evaluate(program, x)[nodes])
    assert evaluate(hold_at_evidence(program, quantifiers), z)[nodes] == pytest.approx(
        known_values(program)[quantifiers]
    )
