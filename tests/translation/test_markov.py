"""Quantified Markov logic as Markov logic, beside enumeration; and the propositions that the translation rests on."""

import itertools
import math
import random

import numpy as np
import pytest
from oracles.translating import oracle, printed, read, schema_and_extent, worlds
from oracles.two_variables import distribution

from mostly import Model
from mostly.errors import MostlyError
from mostly.exports.mln import to_mln
from mostly.language import syntax as s
from mostly.language.parser import parse_formula
from mostly.language.prefixes import is_graded, negation
from mostly.language.printer import format_formula
from mostly.translation import to_markov_logic

PAIR = "logic boolean\ntype T = {1, 2}\npredicate K(T, T)\npredicate P(T)\ntarget K(X, Y)\nfact P(1)\n"
TRIO = "logic boolean\ntype T = {1, 2, 3}\npredicate K(T, T)\nfact K(1, 1)\nfact K(2, 3)\ntarget K(1, 2), K(3, 1)\n"
TWO_TYPES = 'logic boolean\ntype T = {1, 2}\ntype U = {"a", "b", "c"}\npredicate K(T, U)\nfact K(1, "b")\n'


def translated(text, task="marginals", data=None):
    result = to_markov_logic(*schema_and_extent(text, data), task=task)
    assert not any(is_graded(node) for rule in result.theory.rules for node in s.walk(rule.formula))
    assert all(not rule.squared and math.isfinite(rule.weight or 0) for rule in result.theory.rules)
    return printed(result)


def ground(semantics, formula, env, world):
    """A first-order formula as nested lists `[all or any, ...]` of `(atom, value)`, with what is known folded in."""

    def join(kind, parts):
        parts = [part for part in parts if part is not (kind is all)]
        return kind is any if any(part is (kind is any) for part in parts) else [kind, *parts] if parts else kind is all

    def visit(node, env, sign):
        both, either = (all, any) if sign else (any, all)
        match node:
            case s.Atom() if (
                key := semantics.key(node, env)
            ) not in world and key in semantics.listed - semantics.facts.keys():
                return key, sign
            case s.Not():
                return visit(node.operand, env, not sign)
            case s.And() | s.Or():
                return join(both if isinstance(node, s.And) else either, [visit(x, env, sign) for x in node.operands])
            case s.Implies():
                return join(either, [visit(node.body, env, not sign), visit(node.head, env, sign)])
            case s.Quantified():
                inner = semantics.extend(env, s.bound_variables(node), node)
                return join(either if node.kind == "exists" else both, [visit(node.body, e, sign) for e in inner])
        return bool(semantics.truth(node, env, world)) == sign

    return visit(formula, env, True)


def extensions(semantics, world):
    """Every way to give the other targets values that the hard rules allow, by backtracking."""
    free = [key for key in semantics.targets if key not in world]
    watching = {key: [] for key in free}

    def atoms(part):
        return {part[0]} if isinstance(part, tuple) else set().union(*map(atoms, part[1:]))

    for rule in (rule for rule in semantics.rules if rule.hard):
        for env in semantics.extend({}, s.free_variables(rule.formula), rule.formula):
            part = ground(semantics, rule.formula, env, world)
            if part is False:
                return
            for key in () if part is True else atoms(part):
                watching[key].append(part)

    def may_hold(part, chosen):
        if isinstance(part, tuple):
            return chosen.get(part[0], part[1]) == part[1]
        return part[0](may_hold(each, chosen) for each in part[1:])

    def search(chosen):
        if len(chosen) == len(free):
            yield world | chosen
            return
        for value in (0.0, 1.0):
            key = free[len(chosen)]
            if all(may_hold(part, chosen | {key: value}) for part in watching[key]):
                yield from search(chosen | {key: value})

    yield from search({})


def log_weight(semantics, world):
    soft = [rule for rule in semantics.rules if not rule.hard]
    return sum(rule.weight * (1 - distance) for rule in soft for _, distance in semantics.distances(rule, world))


@pytest.mark.parametrize(
    ("text", "orders"),
    [
        (PAIR + "3: exists X forall* Y: K(X, Y)", 2),
        (PAIR + "-2: forall X forall* Y: K(X, Y) & (P(X) | exists Z: K(Y, Z))\n0.5: K(X, X) ^2", 2),
        (PAIR + "1.5: !(exists X forall* Y: K(Y, X) & !K(A, X))", 2),
        (PAIR + "2: forall* X, Y: K(X, Y) -> K(Y, X)\n-inf: forall X forall* Y: K(X, Y)", 1),
        (PAIR + "1: forall* X exists Y: K(X, Y) & P(Y)\ninf: exists X forall* Y: K(X, Y)", 1),
        (TRIO + "3: exists X forall* Y: K(X, Y)", 6),
        (TWO_TYPES + 'target K(2, "a"), K(2, "c")\n2: forall X forall* Y: K(X, Y)', 12),
        (PAIR.replace("K(X, Y)", "K(1, 2), K(2, 2)") + "2: exists X forall* Y, Z: K(X, Y) | K(Z, Y) & P(X)", 2),
        (PAIR.replace("K(X, Y)", "K(1, 2), K(2, 2)") + "2: forall X exists Y forall* Z: K(X, Z) <-> K(Z, Y)", 2),
    ],
)
def test_every_world_has_one_extension_for_each_order_and_keeps_its_weight(text, orders):
    original, result = oracle(text), oracle(translated(text))
    for world in worlds(original):
        weights = [log_weight(result, each) for each in extensions(result, world)]
        possible = original.score(world)[1] == 0
        assert weights == pytest.approx([log_weight(original, world)] * orders * possible)


@pytest.mark.parametrize("rule", ["3: exists X forall* Y: K(X, Y) & P(Y)", "2: forall X forall* Y: K(X, Y)"])
def test_for_the_most_probable_world_all_extensions_keep_the_weight(rule):
    text = PAIR.replace("K(X, Y)", "K(1, 1), K(2, 1), K(2, 2)") + rule
    original, result = oracle(text), oracle(translated(text, "map"))
    for world in worlds(original):
        weights = [log_weight(result, each) for each in itertools.islice(extensions(result, world), 0, None, 7)]
        assert weights and weights == pytest.approx([log_weight(original, world)] * len(weights))


def test_the_product_gives_the_result_the_same_marginals_and_can_write_it_for_alchemy():
    text = PAIR + "3: exists X forall* Y: K(X, Y) & !P(Y)\n-1: K(X, Y)\nK(+X, Y) <= 1 ."
    result = translated(text)
    before, after = (Model(each).marginals(method="exact") for each in (text, result))
    assert after["K"].value.tolist() == pytest.approx(before["K"].value.tolist())
    assert after.log_partition == pytest.approx(before.log_partition + math.log(2))
    assert "Selected" in str(to_mln(read(result)))


def test_undeclared_arguments_get_the_constants_of_the_data_and_names_do_not_clash():
    text = "logic boolean\ntarget Ranks(X, Y)\n6: exists X forall* Y: Ranks(X, Y) & Selected(Y) & Maps(X)"
    result = translated(text, data={"Selected": [("a",), ("b",), ("c",)], "Maps": [("d",)]})
    assert "2: Selected2(X) & Ranks(X, Y) & Selected(Y) & Maps(X)" in result
    assert '{"a", "b", "c"}' in result


@pytest.mark.parametrize(
    ("rule", "reason", "place"),
    [
        ("1: Most(Y, K(X, Y), P(Y)) -> P(X)", "soft quantifier", "Most(Y, K(X, Y), P(Y))"),
        ("1: P(X) -> forall* Y: K(X, Y)", "inside a connective", "forall* Y: K(X, Y)"),
        ("1: forall* X: K(X, X) ^2", "square", "1: forall* X: K(X, X) ^2"),
        ("1: K(X, +Y) <= 1", "arithmetic", "1: K(X, +Y) <= 1"),
    ],
)
def test_what_markov_logic_cannot_say_is_refused_at_its_place(rule, reason, place):
    with pytest.raises(MostlyError, match=reason) as refusal:
        translated(PAIR + rule)
    assert refusal.value.span.text == place


def matrix(draw):
    literals = [draw.choice(["", "!"]) + atom for atom in ("K(X, Y)", draw.choice(["K(Y, X)", "P(X)", "K(Y, Y)"]))]
    return f" {draw.choice(['&', '|', '<->'])} ".join(literals)


def sentence(draw):
    return " ".join(f"{draw.choice(['exists', 'forall', 'forall*'])} {name}" for name in "XY") + f": {matrix(draw)}"


def chances(rules):
    _, found, probabilities, _ = distribution(PAIR.replace("K(X, Y)", "K(1, 1), K(1, 2), K(2, 1), K(2, 2)") + rules)
    return {tuple(world.values()): chance for world, chance in zip(found, probabilities, strict=True)}


@pytest.fixture(params=range(8))
def draw(request):
    return random.Random(request.param)


class TestPropositions:
    def test_1_free_variables_are_means_with_a_larger_weight(self, draw):
        formula, weight = matrix(draw), draw.uniform(-2, 2)
        assert chances(f"{weight}: {formula}") == pytest.approx(chances(f"{4 * weight}: forall* X, Y: {formula}"))

    def test_2_the_negation_has_the_opposite_statistic(self, draw):
        formula, semantics = parse_formula(sentence(draw)), oracle(PAIR)
        for world in worlds(semantics):
            assert semantics.truth(negation(formula), {}, world) == 1 - semantics.truth(formula, {}, world)

    def test_4_the_negation_takes_the_opposite_weight(self, draw):
        formula, other = sentence(draw), f"\n1: {sentence(draw)}"
        opposite = format_formula(negation(parse_formula(formula)))
        for weight in (draw.uniform(-3, 3), math.inf, -math.inf):
            assert chances(f"{weight}: {formula}{other}") == pytest.approx(chances(f"{-weight}: {opposite}{other}"))

    def test_5_large_weights_tend_to_the_uniform_distribution_over_models(self, draw):
        models = {}
        while not models:
            formulas = [sentence(draw), sentence(draw)]
            models = chances("\n".join(f"{each.replace('*', '')} ." for each in formulas))
        limit = chances("\n".join(f"200: {each}" for each in formulas))
        assert np.allclose([limit[world] for world in models], 1 / len(models))
