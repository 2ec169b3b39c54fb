"""The Boolean layer against a sum over all worlds, which PyTorch differentiates."""

import copy
import itertools
import math
import re
from random import Random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracles.layers import assert_gradient_of_differences, input_sizes, keys, torch, uniform
from oracles.models import random_model
from oracles.semantics import Semantics

import mostly
from mostly.errors import BrokenRules
from mostly.torch import Layer

pytestmark = pytest.mark.filterwarnings("ignore::mostly.MostlyWarning")


def all_worlds(text, layer, names):
    """The worlds over these predicates' atoms that the hard rules allow, and each weighted rule's loss in them."""
    semantics = Semantics(text)
    atoms = [key for name in names for key in keys(layer, name)]
    worlds, losses = [], []
    for values in itertools.product([0.0, 1.0], repeat=len(atoms)):
        world = dict(zip(atoms, values, strict=True))
        totals = [sum(d ** (1 + rule.squared) for _, d in semantics.distances(rule, world)) for rule in semantics.rules]
        if not any(total > 1e-9 for total, rule in zip(totals, semantics.rules, strict=True) if rule.hard):
            worlds.append(values)
            losses.append([total for total, rule in zip(totals, semantics.rules, strict=True) if not rule.hard])
    return torch.tensor(worlds, dtype=torch.float64), torch.tensor(losses, dtype=torch.float64)


@settings(max_examples=25)
@given(st.randoms(use_true_random=True))
def test_probabilities_and_their_gradients_are_those_of_enumeration(random):
    text = random_model(random, "boolean", ["clause", "formula", "arithmetic"], most_targets=2)
    small = [
        name for name, size in input_sizes(text).items() if size <= 4 and re.search(rf"^[^fp].*{name}\(", text, re.M)
    ]
    assume(small)
    name = random.choice(small)
    try:
        layer = Layer(mostly.Model(text), inputs=[name], threads=1)
    except BrokenRules:
        assert mostly.Model(text).marginals(threads=1).status == "infeasible"
        return
    except mostly.MostlyError as error:
        assert re.search("a filter cannot test|`observed` quantifier cannot", error.message), error
        return
    chances = uniform(random, 2, input_sizes(text)[name]).requires_grad_()
    chances.data[1, 0] = random.choice([0.0, 1.0, 0.5])
    names = list(layer({name: chances[0]}))
    worlds, losses = all_worlds(text, layer, names)
    coins = worlds[:, -chances.shape[1] :]
    mass = (coins * chances[:, None] + (1 - coins) * (1 - chances[:, None])).prod(-1) * (-losses @ layer.weights).exp()
    if not mass.sum(1).all():
        with pytest.raises(BrokenRules, match="exactly 0 or 1 in batch member 1"):
            layer({name: chances})
        return
    share = mass / mass.sum(1, keepdim=True)

    labels = worlds[share[1].argmax()].clone()
    labels[uniform(random, len(labels)) < 0.5] = math.nan
    agrees = ((worlds == labels) | labels.isnan()).all(1)
    found = layer({name: chances})
    by_name = dict(zip(names, labels.split([found[each].shape[1] for each in names]), strict=True))
    for ours, exact in [
        (torch.cat(list(found.values()), 1), share @ worlds),
        (layer.log_probability({name: chances}, by_name), share[:, agrees].sum(1).log()),
    ]:
        torch.testing.assert_close(ours, exact)
        slopes = uniform(random, *ours.shape, low=-1)
        leaves = [chances, layer.weights]
        torch.testing.assert_close(*(torch.autograd.grad(y, leaves, slopes, retain_graph=True) for y in (ours, exact)))


SUMS = """logic boolean
predicate Digit(Image, Digit) functional
predicate Sum(Total) functional
target Sum(S)
Digit(0, X) & Digit(1, Y) & Plus(X, Y, S) -> Sum(S) .
type Total = 0..18
"""


def test_the_sum_of_two_digits_is_the_convolution_of_their_distributions():
    digits = range(10)
    data = {"Digit": list(itertools.product([0, 1], digits)), "Plus": [(x, y, x + y) for x in digits for y in digits]}
    layer = Layer(mostly.Model(SUMS), data, inputs=["Digit"])
    logits = torch.randn(5, 2, 10, dtype=torch.float64, generator=torch.Generator().manual_seed(0), requires_grad=True)
    chances = logits.softmax(-1)
    is_sum = torch.arange(10)[:, None, None] + torch.arange(10)[:, None] == torch.arange(19)
    exact = torch.einsum("bx,by,xys->bs", chances[:, 0], chances[:, 1], is_sum.double())
    inputs = {"Digit": logits.sigmoid().flatten(1)}
    torch.testing.assert_close(layer(inputs)["Sum"], exact)
    labels = torch.eye(19)[[0, 3, 9, 12, 18]]
    both = layer.log_probability(inputs, {"Sum": labels}), (exact * labels).sum(1).log()
    torch.testing.assert_close(*both)
    torch.testing.assert_close(*(torch.autograd.grad(each.sum(), logits) for each in both))


def test_weights_from_a_network_make_a_conditional_random_field():
    text = """logic boolean
    predicate Score(Place, Tag) real
    predicate Tag(Place, Tag) functional
    target Tag(I, T)
    1 * Score(I, T): Tag(I, T)
    0.7: Next(I, J) & Tag(I, T) -> Tag(J, T)
    """
    atoms = list(itertools.product(range(30), "abc"))
    following = [(place, place + 1) for place in range(29)]
    layer = Layer(mostly.Model(text), {"Score": [(*atom, 0) for atom in atoms], "Next": following}, inputs=["Score"])
    source = Random(0)
    inputs = {"Score": uniform(source, 90, low=-3, high=3)}
    scores = [(*atom, score) for atom, score in zip(atoms, inputs["Score"].tolist(), strict=True)]
    marginals = layer.model.marginals({"Score": scores, "Next": following}, method="exact")
    assert layer(inputs)["Tag"].tolist() == pytest.approx(marginals["Tag"].value.tolist())
    labels = {"Tag": torch.eye(3)[torch.arange(30) // 10].flatten()}
    assert_gradient_of_differences(layer, lambda given: layer.log_probability(given, labels), inputs, source)
    assert_gradient_of_differences(layer, lambda given: layer(given)["Tag"].square().sum(), inputs, source)


def test_a_symmetric_input_is_one_random_atom():
    text = "logic boolean\npredicate Near(T, T) symmetric\ntarget Both\nBoth <-> Near(1, 2) & Near(2, 1) ."
    layer = Layer(mostly.Model(text), {"Near": [(2, 1)]}, inputs=["Near"])
    assert layer({"Near": torch.tensor([0.3])})["Both"].item() == pytest.approx(0.3)


def test_impossible_labels_have_no_probability_and_spoil_no_other_gradient():
    layer = Layer(mostly.Model("logic boolean\ntarget A, B\nfact P\nA <-> P .\nB <-> P ."), inputs=["P"])
    chances = torch.tensor([[0.25], [0.25]], requires_grad=True)
    with pytest.warns(mostly.MostlyWarning, match="probability 0"):
        found = layer.log_probability({"P": chances}, {"A": torch.ones(1), "B": torch.tensor([[0], [1]])})
    found.sum().backward()
    assert found.tolist() == pytest.approx([-math.inf, math.log(0.25)])
    assert chances.grad.flatten().tolist() == pytest.approx([0, 4])


def test_sampling_estimates_the_probabilities_and_their_gradient(monkeypatch):
    text = """logic boolean
    target Ill(A)
    1.5: Looks(A) <-> Ill(A)
    0.2: Ill(A) & Ill(B) -> Looks(B)
    0.1: Ill(A) -> Ill(B)"""
    arguments = mostly.Model(text), {"Looks": [(person,) for person in range(6)]}, ["Looks"]
    exact = Layer(*arguments, samples=1)
    monkeypatch.setattr("mostly.neural.boolean.EFFORT", 0)
    monkeypatch.setattr("mostly.solvers.boolean.statistics._PATIENCE", 0)
    sampled = copy.deepcopy(Layer(*arguments, samples=5000, threads=1))
    looks = torch.tensor([0.3, 0.5, 0.7, 0.4, 0.6, 1.0], requires_grad=True)
    figures = []
    for layer in (exact, sampled):
        ill = layer({"Looks": looks})["Ill"]
        by_input, by_weight = torch.autograd.grad(ill[0] - ill[1] / 2, [looks, layer.weights])
        figures.append([*ill.tolist(), *by_input[:5].tolist(), *by_weight.tolist()])
    # A covariance of 20,000 worlds has a standard error near 0.005, which the division by p (1 - p) makes 0.01.
    assert figures[1] == pytest.approx(figures[0], abs=0.04) and figures[1] != pytest.approx(figures[0], abs=1e-5)
    with pytest.raises(mostly.MostlyError, match="log_probability needs exact inference"):
        sampled.log_probability({"Looks": looks}, {})
