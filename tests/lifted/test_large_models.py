"""Closed forms on domains that no enumeration reaches, and the edges of the class."""

import math

import numpy as np
import pytest
from oracles.lifting import lifted

from mostly.lifted import NotLiftable


def network(people, rules, properties=""):
    return (
        f"logic boolean\ntype T = 1..{people}\npredicate R(T, T) {properties}\npredicate P(T)\n"
        f"target R(X, Y), P(X)\n{rules}"
    )


def log_choose(n, k):
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def test_smokers_with_evidence_follow_the_sum_over_their_number():
    people, yes, no, weight = 300, 40, 30, 0.01
    facts = [(n, int(n <= yes)) for n in range(1, yes + no + 1)]
    text = network(people, f"{weight}: R(X, Y) & P(X) -> P(Y)\n0.2: P(X)")
    answer, _ = lifted(text, "P(300)", data={"P": facts})
    free = people - yes - no
    more = np.arange(free + 1)
    mixed = (yes + more) * (people - yes - more)
    logs = np.array([log_choose(free, k) for k in more]) + 0.2 * (yes + more)
    logs += mixed * np.logaddexp(weight, 0) + (people**2 - mixed) * (weight + math.log(2))
    total = np.logaddexp.reduce(logs)
    assert answer.log_partition == pytest.approx(total, abs=1e-7)
    assert answer.queries[0] == pytest.approx(np.exp(logs - total) @ more / free, abs=1e-8)
    assert answer.values[-free:] == pytest.approx(answer.queries[0])


def test_a_full_row_too_rare_for_floats_is_still_counted():
    answer, _ = lifted(network(300, "exists X forall* Y: R(X, Y) .\n-5: R(X, Y)"), "forall* X, Y: R(X, Y)")
    chance = 1 / (1 + math.exp(5))
    assert answer.queries[0] == pytest.approx((1 + 299 * chance) / 300, abs=1e-8)


def test_cancelling_terms_give_way_to_the_sum_over_degrees():
    answer, _ = lifted(network(100, "exists Y: R(X, Y) .\n-12: R(X, Y)"))
    chance = 1 / (1 + math.exp(12))
    assert answer.values[0] == pytest.approx(chance / -math.expm1(100 * math.log1p(-chance)), rel=1e-8)


@pytest.mark.parametrize("heavy", ["1e12: R(X, Y) -> P(X)", "-1e12: R(X, Y) & !P(X)"])
def test_a_rule_that_outweighs_everything_counts_as_hard(heavy):
    light = "\n1e-12: P(X)\n-3: R(X, Y)\n-1: P(X)"
    answer, hard = lifted(network(50, heavy + light))[0], lifted(network(50, "R(X, Y) -> P(X) ." + light))[0]
    odds = math.exp(-1) * (1 + math.exp(-3)) ** 50
    assert answer.values[-1] == pytest.approx(odds / (1 + odds), abs=1e-9)
    assert answer.values == pytest.approx(hard.values, abs=1e-9)
    assert answer.log_partition == pytest.approx(hard.log_partition + (2500e12 if heavy[0] != "-" else 0))


def test_broken_hard_rules_are_infeasible():
    answer, _ = lifted(network(50, "fact P(1)\nfact P(2) = 0\nP(X) -> P(Y) ."), "P(3)")
    assert not answer.feasible and answer.log_partition == -math.inf
    assert np.isnan(answer.values).all() and math.isnan(answer.queries[0])


@pytest.mark.parametrize(
    ("text", "query", "reason"),
    [
        ("target P\n1: P", None, "logic is soft"),
        (network(5, "1: R(X, Y) & R(Y, Z) -> R(X, Z)"), None, "more than two variables"),
        (network(5, "1: R(X, Y)"), "exists X, Y, Z: R(X, Y) & R(Y, Z) & R(Z, X)", "more than two variables"),
        (network(5, "target W(1, 2, 3)"), None, "more than two arguments"),
        (network(5, "1: R(X, Y) & X % Y"), None, "tells the constants apart"),
        (network(5, "P(+X) <= 2 ."), None, "arithmetic"),
        (network(5, "fact R(1, 2)\nfact R(3, 4)\n1: R(X, Y)"), None, "tells pairs of constants apart"),
        (network(5, "1: exists X forall* Y: R(X, Y)", "symmetric"), None, "depend on each other"),
        (network(5, "1: Most(X, P(X), R(X, X)) -> P(Y)"), None, "beneath a variable"),
        (network(5, "quantifier Q = ramp(0, 1) observed\n1: Q(Y, R(X, Y), P(Y))"), None, "observed"),
        (network(5, "1: P(X) & X != 6"), None, "belongs to no type"),
        (network(5, "1e15: P(X)\n1e15: !P(X)\n1: R(X, Y)"), None, "too large for an accurate sum"),
        (network(100, "exists Y: R(X, Y) .\n-12: R(X, Y)", "symmetric"), None, "cancel too far"),
        (network(400, "1: Most(Y, R(X, Y), P(Y)) -> P(X)\n1: Few(Y, R(X, Y), P(Y))"), None, "would be too large"),
    ],
)
def test_what_is_outside_the_class_is_refused(text, query, reason):
    with pytest.raises(NotLiftable, match=reason):
        lifted(text, *filter(None, [query]))
