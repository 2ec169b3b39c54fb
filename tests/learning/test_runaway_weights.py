"""Large weights are right where the labels bound them, and draw a warning where they do not."""

import numpy as np
import pytest
from scipy.stats import laplace, norm

from mostly import Model, MostlyWarning
from mostly.api.learning import fit
from mostly.learning.options import Options
from mostly.settings import Settings

pytestmark = pytest.mark.filterwarnings("error")

SHARES = (np.arange(200) + 0.5) / 200


def weights_of(model):
    return [rule.weight for rule in model._bound.schema.theory.rules]


def learned(rules, labels, **options):
    model = Model(f"{rules}\ntarget Y(X) where P(X)")
    return weights_of(model.learn({"P": [(n,) for n in range(len(labels))]}, {"Y": list(enumerate(labels))}, **options))


@pytest.mark.parametrize("weight", [50, 5000])
@pytest.mark.parametrize(
    "rule", ["1: Y(X) = 0.53", "1: Y(X) = 0.53 ^2", "logic fuzzy\n1: (Y(X) <-> 0.53) &[godel] P(X)"]
)
def test_a_narrow_density_gets_its_maximum_likelihood_weight(rule, weight):
    if "^2" in rule:
        labels = norm.ppf(SHARES, 0.53, (2 * weight) ** -0.5)
        expected = 1 / (2 * np.mean((labels - 0.53) ** 2))
    else:
        labels = laplace.ppf(SHARES, 0.53, 1 / weight)
        expected = 1 / np.mean(np.abs(labels - 0.53))
    found = learned(rule, labels.tolist(), method="pseudolikelihood", regularisation=0)
    assert found == pytest.approx([expected], rel=0.005)


def test_regularisation_lowers_the_weight_by_as_much_as_it_should():
    labels = laplace.ppf(SHARES, 0.53, 1 / 50)
    (weight,) = learned("1: Y(X) = 0.53", labels.tolist(), method="pseudolikelihood")
    assert 200 / weight - np.abs(labels - 0.53).sum() == pytest.approx(0.1 * (weight - 1), rel=0.005)


@pytest.mark.parametrize(
    ("rules", "labels", "method"),
    [
        ("1: Y(X) = 0.53", [0.53] * 5, "pseudolikelihood"),
        ("1: Y(X) <= 0.53 ^2", [0.1, 0.2, 0.5], "pseudolikelihood"),
        ("logic fuzzy\n-1: Y(X) &[product] Y(X)\n0.1: Y(X) <= 2", [0, 0, 0, 1e-30], "pseudolikelihood"),
        ("1: 1000 * Y(X) = 500 ^2\n1: 1000 * Y(X) = 0 ^2", [0.5, 0.5], "perceptron"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*always holds")
def test_a_weight_without_a_best_value_draws_a_warning_in_degrees(rules, labels, method):
    with pytest.warns(MostlyWarning, match="rule 1 ran away"):
        learned(rules, labels, method=method, regularisation=0)


SEPARABLE = "logic boolean\ntarget Y(X) where P(X)\n0: A(X) -> Y(X)\n0: Y(X)"
TABLES = {"P": [(n,) for n in range(9)], "A": [(0,), (1,), (2,)]}
LABELS = {"Y": [(n, int(n < 5)) for n in range(9)]}


@pytest.mark.parametrize(
    ("method", "inference"), [("likelihood", "auto"), ("likelihood", "gibbs"), ("pseudolikelihood", "auto")]
)
def test_a_formula_that_the_labels_never_break_is_named_unless_the_prior_bounds_it(method, inference):
    model, settings = Model(SEPARABLE)._bound.given(TABLES), Settings(method=inference)
    with pytest.warns(MostlyWarning, match="weight of rule 1 ran away") as caught:
        fit(model, LABELS, Options(method=method, regularisation=0, steps=60), settings)
    assert len(caught) == 1
    assert 1 < fit(model, LABELS, Options(method=method), settings).learned.parameters.weights[0] < 5


def test_a_large_weight_that_the_labels_bound_draws_no_warning():
    labels = [0] + [1] * 2999
    assert learned("logic boolean\n0: Y(X)", labels, regularisation=0) == pytest.approx([np.log(2999)], abs=1e-3)


def test_statistics_on_the_edge_of_what_can_be_reached_draw_a_warning():
    model = Model("logic boolean\ntarget A, B\n0: A\n0: A & B")
    with pytest.warns(MostlyWarning, match="ran away"):
        model.learn(statistics={1: 0.5, 2: 0.5})
    assert weights_of(model.learn(statistics={1: 0.999}))[0] == pytest.approx(np.log(999), abs=0.01)


@pytest.mark.parametrize(
    ("logic", "options", "message"),
    [
        ("soft", {"method": "perceptron", "loss": "log"}, "--loss has no effect"),
        ("soft", {"quantifiers": True}, "--quantifiers has no effect"),
        ("fuzzy", {"rounds": 2}, "--rounds has no effect"),
        ("boolean", {"rounds": 2}, "--rounds has no effect"),
        ("soft", {"predicate": ["Y", "P"]}, "P is not learned"),
    ],
)
def test_an_option_without_effect_draws_a_warning(logic, options, message):
    with pytest.warns(MostlyWarning, match=message):
        learned(f"logic {logic}\n1: Y(X) = 0.5", [0, 1, 1], **options)
