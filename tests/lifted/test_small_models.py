"""Lifted counting beside the sum over all worlds."""

import random
from contextlib import suppress

import pytest
from oracles.lifting import check
from oracles.two_variables import Writer

from mostly.lifted import NotLiftable

PEOPLE = "logic boolean\ntype T = {1, 2, 3}\npredicate R(T, T)\npredicate P(T)\n"
LINKS = "".join(f"target R({a}, {b})\n" for a in "123" for b in "123" if a != b)
LABELS = "target P(1), P(2)\nfact P(3)\n"


@pytest.mark.parametrize(
    ("shapes", "constants", "least"),
    [
        ([], 0, 10),
        ([], 0.2, 10),
        (["exists", "forall"], 0, 10),
        (["exists", "forall", "forall*"], 0, 5),
        (["exists", "forall*", "soft"], 0.03, 4),
    ],
)
def test_random_models(shapes, constants, least):
    counted = 0
    for seed in range(10):
        writer = Writer(random.Random(seed), shapes, constants=constants)
        with suppress(NotLiftable):
            check(writer.model(most_targets=6), *[writer.sentence()] * (seed % 2))
            counted += 1
    assert counted >= least


@pytest.mark.parametrize(
    ("rules", "queries"),
    [
        ("4: exists X forall* Y: P(X) & R(X, Y) & P(Y)\n-1: R(X, Y)", ["forall X forall* Y: R(X, Y)", "R(1, 3)"]),
        ("3: forall X forall* Y: R(Y, X)\n0.6: P(X) & R(Y, X) -> P(Y)", ["0.3 <= exists X forall* Y: R(Y, X) <= 0.5"]),
        ("5: forall* X exists Y: R(X, Y) & P(Y)\n-2: R(X, Y)", ["forall* X forall* Y: R(X, Y) & P(X)"]),
        ("2: Most(Y, R(X, Y), P(Y)) -> P(X) ^2\n1: exists X: Few(Y, R(X, Y), !P(Y))", ["P(1) & !P(2)"]),
        ("3: forall* X: P(X) ^2\n1: Most(X, P(X), !R(X, X))\n1: R(X, Y) <-> R(Y, X)", ["exists X forall Y: !R(X, Y)"]),
        ("1: R(X, Y) & (exists Z: R(Y, Z) & P(Z)) -> P(X)\nexists Y: R(X, Y) .", ["forall X exists Y: R(Y, X)"]),
        ("-inf: forall X forall* Y: R(X, Y)\n2: R(X, 1) -> P(X)\n1: P(2) & R(X, Y) & X != 3", ["R(2, 1)"]),
        ("P(X) .\nexists X: !P(X) .", []),
    ],
)
def test_quantified_sentences(rules, queries):
    check(PEOPLE + LINKS + LABELS + rules, *queries)


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("symmetric", "R(X, Y) = R(Y, X) ."),
        ("functional", "R(X, +Y) = 1 ."),
        ("partial_functional", "R(X, +Y) <= 1 ."),
        ("inverse_functional", "R(+Y, X) = 1 ."),
        ("inverse_partial_functional", "R(+Y, X) <= 1 ."),
    ],
)
def test_properties(name, meaning):
    text = PEOPLE + LINKS + LABELS + "".join(f"fact R({n}, {n}) = 0\n" for n in "123") + "1.5: R(X, Y) & P(X) -> P(Y)\n"
    check(text.replace("R(T, T)", f"R(T, T) {name}"), same_as=text + meaning)


def test_existentials_over_a_symmetric_predicate():
    text = PEOPLE + LINKS + LABELS + "2: P(X) -> exists Y: R(X, Y) & P(Y)\n-1: R(X, Y)\n"
    check(
        text.replace("R(T, T)", "R(T, T) symmetric"), "forall X exists Y: R(X, Y)", same_as=text + "R(X, Y) = R(Y, X) ."
    )
