"""Boolean answers and statuses at weights from 1e-12 to 1e12, against enumeration in exact fractions."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles.programs import Draft, negated, slow_values
from oracles.solving import solve_boolean

from mostly import Model, MostlyWarning
from mostly.settings import Settings
from mostly.solvers.boolean.marginals import boolean_marginals

WEIGHTS = [1e-12, 0.7, -1.3, 1e6 + 0.1, 1e12, -1e12, 1e12 / 3, 1e30]


def clauses(random, atoms, count, weights):
    draft = Draft(atoms)
    for _ in range(count):
        chosen = random.sample(draft.atoms, random.randint(1, 3))
        draft.rule(random.choice(weights), [], [negated(atom) if random.random() < 0.5 else atom for atom in chosen])
    return draft.program()


def exact_cost(program, world):
    losses = program.penalties.losses(program.rows, slow_values(program, world))
    return sum(Fraction(weight) * int(loss) for weight, loss in zip(program.penalties.weight, losses, strict=True))


@given(st.randoms(use_true_random=True))
def test_elimination_is_exact_at_mixed_scales(random):
    program = clauses(random, 4, 10, WEIGHTS)
    worlds = np.array(list(itertools.product([0.0, 1.0], repeat=4)))
    costs = [exact_cost(program, world) for world in worlds]
    mass = np.array([math.exp(min(costs) - cost) for cost in costs])
    found, best = boolean_marginals(program, [], Settings()), solve_boolean(program, Settings())
    assert (found.status, best.status) == ("exact", "optimal")
    assert found.values == pytest.approx(mass @ worlds / mass.sum(), abs=1e-7)
    assert exact_cost(program, best.values) - min(costs) < 1e-18


def test_heavy_rules_that_tie_leave_the_light_one_to_decide():
    result = Model("logic boolean\ntarget A, B\n1e15: A -> B\n1e15: A\n1e15: !B\n0.7: A").marginals()
    chance = math.exp(0.7) / (1 + 2 * math.exp(0.7))
    assert result.status == "exact"
    assert [result["A"].value[0], result["B"].value[0]] == pytest.approx([2 * chance, chance], abs=1e-12)


def test_a_tie_that_rounding_decides_is_not_called_exact():
    text = "logic boolean\ntype T = 1..3\npredicate P(T)\ntarget P(X)\n{}: forall* X: P(X)\n1e15: !P(1)"
    assert Model(text.format("1e15")).marginals(method="exact").status == "exact"
    with pytest.warns(MostlyWarning, match="rounding"):
        assert Model(text.format("3e15")).marginals(method="exact").status == "limit"


def test_a_sampler_says_when_heavy_rules_swamp_a_light_one():
    with pytest.warns(MostlyWarning, match="rounding"):
        result = Model("logic boolean\ntarget A\n0.7: A\n1e17: A\n1e17: !A").marginals(method="gibbs", samples=50)
    assert result.status == "limit"


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_local_search_does_not_depend_on_the_scale(scale):
    program = clauses(Random(0), 60, 400, [0.5, 1, 2, -1])
    scaled = replace(program, penalties=program.penalties.reweighed(scale * program.penalties.weight))
    plain, found = (solve_boolean(each, Settings(method="local", threads=1)) for each in (program, scaled))
    assert found.status == plain.status
    assert [found.objective, found.bound] == pytest.approx([scale * plain.objective, scale * plain.bound], 1e-6, 0)


@pytest.mark.parametrize(("light", "heavy"), [(1e-12, 1e12), (1, 1e12), (1e-12, 1)])
def test_the_cut_sees_light_rules_beside_heavy_ones(light, heavy):
    def solved(light, heavy):
        random, draft = Random(1), Draft(50)
        for _ in range(150):
            body, head = random.sample(draft.atoms, 2)
            draft.rule(heavy if random.random() < 0.2 else light, [body], [head])
        for atom in draft.atoms:
            draft.rule(3 * light, [], [negated(atom) if random.random() < 0.5 else atom])
        return solve_boolean(draft.program(), Settings(method="local", threads=1))

    expected, found = solved(1, 1000), solved(light, heavy)
    assert (expected.status, found.status) == ("optimal", "optimal")
    assert found.objective / light == pytest.approx(expected.objective)
