"""The bridges between the logics, beside the nested-loop meaning of both sides."""

import itertools
import math
import random
import re
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from oracles.models import random_model
from oracles.translating import oracle, printed, read, schema_and_extent, worlds

from mostly import Model
from mostly.errors import MostlyError
from mostly.grounding.grounder import ground
from mostly.language.parser import parse
from mostly.language.schema import analyse
from mostly.solvers.graph import score
from mostly.translation import Extent, translate
from mostly.translation.rounding import round_world

HEADER = "type T = {1, 2}\npredicate P(T)\npredicate R(T, T)\npredicate S\ntarget P(X), S\nfact R(1, 2)\n"


def convert(text, to):
    """With the extent that the oracle sees, which is quicker than reading the model as data."""
    semantics = oracle(text)
    listed = Counter(name for name, _ in semantics.listed)
    sizes = {
        name: math.prod(len(semantics.types[sort]) for sort in sorts) for name, sorts in semantics.signatures.items()
    }
    extent = Extent(semantics.types, frozenset(name for name, size in sizes.items() if listed[name] == size))
    return printed(translate(analyse(parse(text)), to, extent=extent))


def assert_same_up_to_a_constant(one, other, points):
    first, second = (np.array([each.score(world) for world in points]) for each in (oracle(one), oracle(other)))
    assert np.ptp(first[:, 0] - second[:, 0]) < 1e-9, (one, other)
    assert first[:, 1] == pytest.approx(second[:, 1]), (one, other)


def scattered(text, draw):
    targets = oracle(text).targets
    return [{key: draw.choice([0, 1, draw.random()]) for key in targets} for _ in range(6)]


def translations(logic, kinds, to, least, **options):
    """Random models with their translations, of which at least `least` in 15 must not be refused."""
    found = []
    for draw in map(random.Random, range(15)):
        text = random_model(draw, logic, kinds, **options)
        if to == "soft":  # The negation of a longer clause is not a clause.
            text = re.sub(r"^-2: (?=.*(->|\|))", "2: ", text, flags=re.M)
        with suppress(MostlyError):
            found.append((text, convert(text, to), draw))
    assert len(found) >= least
    return found


def test_a_soft_model_means_the_same_in_fuzzy_logic():
    for text, result, draw in translations("soft", ["clause", "compound", "arithmetic"], "fuzzy", 8):
        assert_same_up_to_a_constant(text, result, scattered(text, draw))


def test_fuzzy_clauses_mean_the_same_in_soft_logic():
    for text, result, draw in translations("fuzzy", ["clause"], "soft", 10, rules=2):
        assert_same_up_to_a_constant(text, result, scattered(text, draw))


def test_a_relaxation_keeps_the_boolean_worlds():
    for text, result, _ in translations("boolean", ["clause", "compound"], "soft", 8, rules=2, most_targets=3):
        assert_same_up_to_a_constant(text, result, list(worlds(oracle(text))))


@pytest.mark.parametrize(("logic", "kind", "least"), [("soft", "compound", 8), ("fuzzy", "formula", 5)])
def test_corollary_1_boolean_worlds_keep_their_weights(logic, kind, least):
    counted = 0
    for draw in map(random.Random, range(15)):
        lines = random_model(draw, logic, [kind], rules=2, most_targets=3).splitlines()
        text = "\n".join(line.partition(" = 0.")[0] if line.startswith("fact") else line for line in lines)
        with suppress(MostlyError):
            assert_same_up_to_a_constant(text, convert(text, "boolean"), list(worlds(oracle(text))))
            counted += 1
    assert counted >= least


def best(semantics, levels):
    scores = {tuple(world.values()): semantics.score(world) for world in worlds(semantics, levels)}
    costs = {world: cost for world, (cost, violation) in scores.items() if violation < 1e-9}
    return {world: round(cost, 9) for world, cost in costs.items() if cost < min(costs.values()) + 1e-9}


def test_theorem_3_crispified_models_have_the_boolean_optima():
    for text, result, _ in translations("boolean", ["clause", "formula"], "fuzzy", 15, rules=2, most_targets=2):
        assert best(oracle(result), (0, 0.25, 0.5, 0.9, 1)) == best(oracle(text), (0, 1)), text


def test_crispifying_outweighs_rules_that_favour_halves():
    text = f"logic boolean\n{HEADER}3: P(X) | P(Y) | S\n3: !P(X) | !P(Y)\n1: !S\n1: S | S"
    result, levels = convert(text, "fuzzy"), (0, 0.25, 0.5, 0.75, 1)
    assert best(oracle(result), levels) == best(oracle(text), (0, 1))
    assert best(oracle(text.replace("boolean", "fuzzy")), levels) != best(oracle(text), (0, 1))
    assert "49: P(X1) | P(X1) -> P(X1)" in result
    assert "P(X1) | P(X1) -> P(X1) ." in printed(translate(read(text).schema, "fuzzy"))


@pytest.mark.parametrize(
    "rule", ["1: P(X) & P(X) -> S", "1: S -> exists X: P(X) ^2", "1: P(A) -> exists X, Y: P(X) & !R(X, Y) | S"]
)
def test_repeated_literals_and_capped_sums_survive(rule):
    text = HEADER + rule
    assert_same_up_to_a_constant(text, convert(text, "fuzzy"), list(worlds(oracle(text), (0, 0.3, 0.8))))


@pytest.mark.parametrize(
    ("text", "to", "reason"),
    [
        (f"{HEADER}1: P(X) -> R(X, Y)", "fuzzy", "ranges over the listed atoms of R"),
        (f"{HEADER}type U = 1..3\npredicate Q(U)\ntarget Q(X)\n1: Q(X) -> P(X)", "fuzzy", "different types"),
        (f"{HEADER}fact P(1) = 0.5", "boolean", "neither 0 nor 1"),
        (f"logic fuzzy\n{HEADER}1: S | S", "soft", "repeated"),
        (f"logic fuzzy\n{HEADER}1: exists X: P(X)", "soft", "maximum"),
        (f"logic fuzzy\n{HEADER}-1: S ^2", "soft", "negative weight"),
        (f"logic fuzzy\n{HEADER}1: S &[product] forall* X: P(X)", "boolean", "family product"),
        (f"logic boolean\n{HEADER}1: P(X) <-> S", "soft", "<->"),
    ],
)
def test_what_would_change_its_meaning_is_refused_at_its_line(text, to, reason):
    with pytest.raises(MostlyError, match=reason) as refusal:
        convert(text, to)
    assert refusal.value.span.line == text.count("\n") + 1


def test_a_relaxation_binds_variables_that_soft_logic_would_leave_out():
    text = f"logic boolean\n{HEADER}1: P(X) -> R(X, Y)\n2.5: P(X)\n1: S"
    schema, extent = schema_and_extent(text)
    assert extent == Extent({"T": ("1", "2")}, frozenset({"P", "S"}))
    relaxed = Model(printed(translate(schema, "soft", extent=extent)))
    assert relaxed.infer(threads=1).objective == pytest.approx(3, abs=1e-2)


def test_a_capped_sum_needs_the_constants():
    with pytest.raises(MostlyError, match="depends on the constants"):
        translate(read(f"{HEADER}1: exists X: P(X)").schema, "fuzzy")


def random_clauses(draw):
    rules = [
        f"{draw.choice([0.5, 1, 4])}: "
        + " | ".join(f"{draw.choice(['', '!'])}P({n})" for n in draw.sample(range(1, 7), draw.randint(1, 3)))
        for _ in range(20)
    ]
    return "logic boolean\ntype T = 1..6\npredicate P(T)\ntarget P(X)\n" + "\n".join(rules)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_beats_the_expectation_and_keeps_three_quarters(seed):
    relaxed = convert(random_clauses(random.Random(seed)), "soft")
    program = ground(read(relaxed), 1).program
    total = program.penalties.weight[program.rows.rule].sum()
    every = np.array(list(itertools.product((0.0, 1.0), repeat=6)))
    costs = np.array([score(program, world)[0] for world in every])
    optimum = Model(relaxed).infer(threads=1)["P"].value.to_numpy()
    assert score(program, optimum)[0] <= costs.min() + 1e-2
    for values in (optimum, every[costs.argmin()], np.full(6, 0.5), *np.random.default_rng(seed).random((20, 6))):
        world = round_world(program, values, seed)
        chance, cost = 0.25 + values / 2, score(program, world)[0]
        assert set(world) <= {0, 1}
        assert cost <= np.where(every, chance, 1 - chance).prod(axis=1) @ costs + 1e-9
        assert total - cost >= 0.75 * (total - score(program, values)[0]) - 1e-9
    assert score(program, round_world(program, every[costs.argmin()], seed))[0] == costs.min()


def test_rounding_puts_hard_clauses_first_and_refuses_other_rows():
    text = "target P(1), P(2), P(3)\n5: !P(X)\nP(1) | P(2) .\nP(2) = P(3) .\n"
    program = ground(read(text), 1).program
    assert score(program, round_world(program, np.full(3, 0.5), 0))[1] == 0
    with pytest.raises(MostlyError, match="only clauses"):
        round_world(ground(read(text + "P(+X) <= 1 ."), 1).program, np.full(3, 0.5), 0)
