"""The soft layer against `infer`, the nested-loop semantics and finite differences."""

import math
import random as randomness
import re

import pytest
from hypothesis import assume, given, reject, settings
from hypothesis import strategies as st
from oracles.layers import assert_gradient_of_differences, input_sizes, keys, torch, uniform, with_values
from oracles.models import random_model
from oracles.semantics import Semantics

import mostly
from mostly.errors import BrokenRules
from mostly.torch import Layer

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")

RANDOM = st.randoms(use_true_random=True)
PRIORS = "\n".join(f"0.3: {atom} = 0.4 ^2" for atom in ("P(TA)", "Q(TA, TB)", "R(TA, UA)", "S"))
REFUSALS = "a filter cannot test|`observed` quantifier cannot|cannot be differentiated"


def random_layer(random, kinds, extra=""):
    """With as many of the closed predicates for inputs as the rules allow, and inputs that the hard rules allow."""
    for _ in range(20):
        text = f"{random_model(random, 'soft', kinds, rules=4)}\n{extra}"
        sizes = input_sizes(text)
        for names in (list(sizes), random.sample(list(sizes), min(1, len(sizes)))):
            try:
                layer = Layer(mostly.Model(text), inputs=names, threads=1)
            except mostly.MostlyError as error:
                assert re.search(REFUSALS, error.message), error
                continue
            inputs = {name: uniform(random, sizes[name]) for name in names}
            inferred = mostly.Model(with_values(text, inputs)).infer(threads=1)
            if inferred.status != "infeasible":
                return text, layer, inputs, inferred
            with pytest.raises(BrokenRules):
                layer(inputs)
    return reject()


def world_of(layer, outputs):
    return {
        key: value for name in outputs for key, value in zip(keys(layer, name), outputs[name].tolist(), strict=True)
    }


@settings(max_examples=40)
@given(RANDOM)
def test_the_forward_pass_is_as_good_as_infer_on_the_same_values(random):
    text, layer, inputs, inferred = random_layer(random, ["clause", "compound", "arithmetic"])
    semantics = Semantics(with_values(text, inputs))
    cost, violation = semantics.score(world_of(layer, layer(inputs)))
    best = {name: torch.tensor(inferred[name].value.to_numpy()) for name in inferred}
    assert violation <= 1e-4
    assert cost <= semantics.score(world_of(layer, best))[0] + 1e-3 or inferred.status == "local"


@settings(max_examples=40)
@given(RANDOM, st.sampled_from([["clause", "arithmetic"], ["compound"]]))
def test_gradients_of_random_models_are_those_of_finite_differences(random, kinds):
    text, layer, inputs, inferred = random_layer(random, kinds, PRIORS)
    assume(inferred.status == "optimal" and not re.search(r"(Half|Any|Two)\(", text))  # steps are kept by a margin
    with torch.no_grad():
        layer.weights *= uniform(random, len(layer.weights), low=0.8, high=1.2)  # equal weights make ties
    slopes = {name: uniform(random, len(values), low=-1) for name, values in layer(inputs).items()}
    assert_gradient_of_differences(
        layer, lambda given: sum(slopes[name] @ values for name, values in layer(given).items()), inputs, random
    )


GRAPH = """predicate Link(Node, Node)
quantifier Share = ramp(0.1, 1)
quantifier Some = count(0.5, 9)
target Kind(A, K) where Hint(A, K)
1.1: Hint(A, K) = Kind(A, K) ^2
"""
RULES = {
    "squared": "2: Link(A, B) & Kind(A, K) -> Kind(B, K) ^2",
    "linear": "0.31: Link(A, B) & Kind(A, K) -> Kind(B, K)",
    "two-sided": "0.23: Kind(A, K) = 1 - Hint(A, K)\n0.4: Kind(A, +K) = 1",
    "equality": "1: Link(A, B) & Kind(A, K) -> Kind(B, K) ^2\nKind(A, +K) = 1 .",
    "inequality": "Kind(A, +K) <= 0.9 .\nLink(A, B) & Kind(A, K) -> Kind(B, K) .",
    "bounded by an input": "Kind(A, K) <= 0.4 + 0.3 * Hint(A, K) .",
    "weight from an input": "2 * Link(A, B): Kind(A, K) -> Kind(B, K) ^2\n0.3 * Hint(A, K): Kind(A, K)",
    "views": "1 * @Ramp[Link(A, B), 0.2, 0.8]: @False[Hint(A, K)] & Kind(B, K) -> !Kind(A, K) ^2",
    "count": "2: Some(X, Link(A, X) & Kind(X, K)) -> Kind(A, K) ^2",
    "share over inputs": "2: Share(X, Link(A, X), Kind(X, K)) -> Kind(A, K) ^2",
    "linear share": "0.7: Share(X, Link(A, X), Kind(X, K)) -> Kind(A, K)",
    "not convex": "2: Most(X, Link(A, X), Kind(X, K)) -> Kind(A, K) ^2\n"
    "1: !Few(X, Link(X, A), Kind(X, K)) -> !Kind(A, K) ^2",
    "inputs alone": "quantifier Q = owa(0.1, 0.8)\n2: Q(X, Link(A, X), Hint(X, K)) -> Kind(A, K) ^2",
    "exists": "1: Hint(A, K) -> exists X: Link(A, X) & Kind(X, K) ^2",
}
SEARCHED = ("not convex", "exists")


def graph_layer(rules, nodes=6, **options):
    random = randomness.Random(nodes)
    data = {
        "Link": [(a, b) for a in range(nodes) for b in random.sample(range(nodes), 3)],
        "Hint": [(node, kind, 0.0) for node in reversed(range(nodes)) for kind in "zxy"],
    }
    layer = Layer(mostly.Model(GRAPH + rules), data, inputs=["Hint", "Link"], threads=1, **options)
    return layer, data, {"Hint": uniform(random, 3 * nodes), "Link": uniform(random, 3 * nodes, low=0.5)}, random


def inferred_values(layer, data, inputs):
    rows = {name: [(*row[:2], x) for row, x in zip(data[name], inputs[name].tolist(), strict=True)] for name in data}
    return layer.model.infer(rows, threads=1, tolerance=1e-9)["Kind"].value.to_numpy()


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind in SEARCHED)) for kind in RULES])
def test_each_kind_of_rule_gives_what_infer_gives_and_has_exact_gradients(kind):
    layer, data, inputs, random = graph_layer(RULES[kind])
    if kind not in SEARCHED:
        assert layer(inputs)["Kind"].tolist() == pytest.approx(inferred_values(layer, data, inputs), abs=1e-3)
    slopes = uniform(random, 18, low=-1)
    assert_gradient_of_differences(layer, lambda given: slopes @ layer(given)["Kind"], inputs, random)
    labels = layer({"Hint": inputs["Hint"].flip(0), "Link": inputs["Link"]})["Kind"].detach()
    labels[(3 if "<=" not in RULES[kind] else 1) :] = math.nan
    labels *= 0.4 if kind != "equality" else 1
    assert layer.energy(inputs, {"Kind": labels}) > 1e-3
    assert_gradient_of_differences(layer, lambda given: layer.energy(given, {"Kind": labels}), inputs, random)


@pytest.mark.parametrize(("name", "shift"), [("Link", 0.0), ("Hint", 0.999)], ids=["tiny condition", "nearly full"])
def test_a_share_keeps_its_gradient_at_its_extremes(name, shift):
    text = """quantifier Share = ramp(0, 1)
    fact Link(1)
    fact Link(2)
    fact Hint(1)
    fact Hint(2)
    target Kind(X), Rain
    100: Hint(X) = Kind(X) ^2
    1: Share(X, Link(X), Link(X) | Kind(X)) & Share(X, Hint(X), Kind(X)) -> Rain ^2
    0.01: !Rain ^2"""
    layer = Layer(mostly.Model(text), inputs=["Link", "Hint"], threads=1)
    inputs = {"Link": torch.tensor([0.9, 0.8]).double(), "Hint": torch.tensor([0.9, 0.8]).double()}
    inputs[name] = shift + 0.001 * inputs[name]
    assert_gradient_of_differences(
        layer, lambda given: layer(given)["Rain"].sum(), inputs, randomness.Random(0), step=1e-7, tolerance=1e-4
    )


@pytest.mark.parametrize("kind", ["squared", "equality", "linear"])
def test_a_component_too_large_to_factorise_has_the_gradient_of_finite_differences(kind, monkeypatch):
    monkeypatch.setattr("mostly.solvers.convex.sensitivity._FACTORISED_COMPONENT", 0)
    layer, _, inputs, random = graph_layer(RULES[kind], nodes=12, tolerance=1e-10)
    slopes = uniform(random, 36, low=-1)
    assert_gradient_of_differences(
        layer, lambda given: slopes @ layer(given)["Kind"], inputs, random, step=3e-4, tolerance=5e-3
    )


@pytest.mark.parametrize("kind", ["equality", "weight from an input", "share over inputs", "count"])
def test_a_batch_is_its_members_one_by_one(kind):
    layer, _, inputs, random = graph_layer(RULES[kind])
    hints = uniform(random, 3, 18).requires_grad_()
    labels = torch.full((3, 18), math.nan)
    labels[[0, 1, 2], [0, 4, 4]] = 1.0

    def figures(hint, label):
        given = inputs | {"Hint": hint}
        return layer(given)["Kind"].square().sum(-1) + layer.energy(given, {"Kind": label})

    together, apart = figures(hints, labels), torch.stack([figures(*each) for each in zip(hints, labels, strict=True)])
    torch.testing.assert_close(together, apart)
    scale = torch.tensor([1.0, -2.0, 3.0]).double()
    torch.testing.assert_close(
        *(torch.autograd.grad(each @ scale, [hints, layer.weights]) for each in (together, apart))
    )


def test_the_energy_is_the_difference_of_two_least_costs():
    model = mostly.Model("target A, B\nfact P = 0\n3: P -> A ^2\n1: !A ^2\n2: A = B ^2\n1: !P ^2")
    layer = Layer(model, inputs=["P"])
    # Free: a = b = 0.75 p, at the cost 0.75 p^2. With b = 0: a = p / 2, at the cost 1.5 p^2.
    p = torch.tensor([0.8], dtype=torch.float64, requires_grad=True)
    energy = layer.energy({"P": p}, {"B": torch.zeros(1)})
    energy.backward()
    assert (energy.item(), p.grad.item()) == pytest.approx((0.75 * 0.64, 1.5 * 0.8))
    assert layer.weights.grad.tolist() == pytest.approx([0.16 - 0.04, 0.16 - 0.36, 0.16, 0.0])


def test_real_inputs_count_outside_the_unit_interval():
    text = "predicate Price(Item) real\ntarget Buys(F)\n1: Buys(F) ^2\n1: 1.5 - 0.01 * Price(F) >= Buys(F) ^2"
    layer = Layer(mostly.Model(text), {"Price": [("up", 0), ("ran", 0)]}, inputs=["Price"])
    prices = torch.tensor([-20.0, 90.0], requires_grad=True)
    buys = layer({"Price": prices})["Buys"]
    buys.sum().backward()
    assert dict(zip(layer.atoms("Buys").iloc[:, 0], buys.tolist(), strict=True)) == pytest.approx({"up": 1, "ran": 0.8})
    assert prices.grad.tolist() == pytest.approx([0, -0.005])


def test_a_symmetric_input_is_read_both_ways_and_an_input_at_zero_can_leave_it():
    text = "predicate Near(T, T) symmetric\ntarget Same(A, B) where Near(A, B)\n1: Near(A, B) = Same(A, B) ^2"
    layer = Layer(mostly.Model(text), {"Near": [(2, 1), (1, 3)]}, inputs="near")
    near = torch.tensor([0.0, 0.6], requires_grad=True)
    same = layer({"Near": near})["Same"]
    same.sum().backward()
    assert layer.atoms("Same").to_numpy().tolist() == [[1, 2], [1, 3], [2, 1], [3, 1]]
    assert same.tolist() == pytest.approx([0, 0.6, 0, 0.6])
    assert near.grad.tolist() == pytest.approx([2, 2])


def test_smoothing_gives_a_matching_a_gradient_and_leaves_its_values_alone():
    model = mostly.Model("target Same(A, B)\n1 * Score(A, B): Same(A, B)\nSame(A, +B) <= 1 .\nSame(+A, B) <= 1 .")
    data = {"Score": [(a, b) for a in "ab" for b in "xy"]}
    scores = torch.tensor([0.6, 0.5, 0.4, 0.7], requires_grad=True)
    with pytest.warns(mostly.MostlyWarning, match="its gradient is 0"):
        Layer(model, data, ["Score"])({"Score": scores})["Same"][1].backward()
    assert scores.grad.tolist() == pytest.approx([0] * 4, abs=1e-6)
    same = Layer(model, data, ["Score"], smoothing=1)({"Score": scores})["Same"]
    same[1].backward()
    assert same.tolist() == pytest.approx([1, 0, 0, 1], abs=1e-6)
    assert scores.grad.sign().tolist() == [-1, 1, 1, -1]


def test_a_solve_short_of_optimal_warns(monkeypatch):
    layer, _, inputs, _ = graph_layer(RULES["not convex"], nodes=40)
    with pytest.warns(mostly.MostlyWarning, match="status local"):
        layer(inputs)
    monkeypatch.setattr("mostly.solvers.convex.stopping.MOST_ITERATIONS", 1)
    layer, _, inputs, _ = graph_layer(RULES["equality"], tolerance=1e-9)
    with pytest.warns(mostly.MostlyWarning, match=r"status limit \(iterations\)"):
        layer(inputs)


def test_the_second_solve_starts_from_the_first():
    layer, _, inputs, _ = graph_layer(RULES["squared"], nodes=3000)
    iterations = []
    for _ in range(2):
        layer(inputs)
        iterations.append(layer._inference._free.solutions[0].iterations)
    assert iterations[1] < iterations[0] / 2


def test_a_batch_forgives_the_rounding_that_one_member_is_forgiven():
    layer = Layer(mostly.Model("target C(K)\nP(K) = C(K) .\nC(+K) = 1 ."), {"P": [(0,), (1,)]}, ["P"], threads=1)
    shares = torch.tensor([0.25, 0.75002]).expand(200, 2)
    torch.testing.assert_close(layer({"P": shares})["C"], shares, atol=1e-4, rtol=0)
    with pytest.raises(BrokenRules):
        layer({"P": shares + 0.01})
