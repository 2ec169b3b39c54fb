"""The Boolean bound from a linear relaxation, and the cliques in it, against enumeration."""

import itertools
import math
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.programs import Draft, grid_minimum, negated, random_program
from oracles.solving import solve_boolean

from mostly.settings import Settings
from mostly.solvers.boolean.cliques import find_cliques
from mostly.solvers.boolean.linear_bound import linear_bound
from mostly.solvers.graph import find_components

seeds = st.integers(0, 2**32)


@given(seeds)
def test_cliques_and_the_rest_add_up_to_the_graph(seed):
    random = np.random.default_rng(seed)
    left, right = np.array(np.nonzero(np.triu(random.random((9, 9)) < random.random(), 1)), np.int32)
    order = random.permutation(len(left))
    left, right = left[order], right[order]
    weight = random.choice([1.0, 1.0, 0.25, 3.0], len(left))
    cliques = find_cliques(9, left, right, weight)
    total = np.zeros((9, 9))
    total[left, right] = cliques.rest - weight
    for (first, end), each in zip(itertools.pairwise(cliques.members.start), cliques.weight, strict=True):
        for pair in itertools.combinations(sorted(cliques.members.index[first:end]), 2):
            total[pair] += each
    assert not total.any() and (cliques.rest >= 0).all() and (cliques.weight > 0).all()


def random_clauses(random):
    """Cliques that overlap, and clauses of either sign."""
    draft = Draft(7)
    for _ in range(random.randint(0, 3)):
        weight = random.choice([0.3, 1, 2, math.inf])
        for pair in itertools.combinations(random.sample(draft.atoms, random.randint(3, 5)), 2):
            draft.rule(weight, pair, [])
    for _ in range(random.randint(1, 8)):
        literals = [random.choice([atom, negated(atom)]) for atom in random.sample(draft.atoms, random.randint(2, 4))]
        draft.rule(random.choice([-2, -0.5, 1, 3]), [], literals)
    for atom in draft.atoms:
        draft.rule(random.uniform(-1, 3), [], [atom])
    return draft.program()


@settings(max_examples=60)
@given(seeds, st.sampled_from([(0,), (0,), (-12,), (12,), (-12, 0, 12)]))
def test_the_bound_is_never_above_the_best_world(seed, exponents):
    program = random_clauses(Random(seed)) if seed % 2 else random_program(Random(seed), atoms=6)
    factors = 10.0 ** np.random.default_rng(seed).choice(exponents, len(program.penalties))
    program = replace(program, penalties=replace(program.penalties, weight=program.penalties.weight * factors))
    if found := linear_bound(program, find_components(program), Settings(threads=1, time_limit=0.3)):
        assert found[0].sum() <= grid_minimum(program, 1)


@pytest.mark.slow
@pytest.mark.parametrize("weight", [0.4, math.inf])
def test_large_cliques_are_proven(weight):
    """With s of the 150 atoms true, the cost is `(150 - s) + weight * s (s - 1) / 2`."""
    draft = Draft(150)
    for pair in itertools.combinations(draft.atoms, 2):
        draft.rule(weight, pair, [])
    for atom in draft.atoms:
        draft.rule(1, [], [atom])
    found = solve_boolean(draft.program(), Settings(threads=1))
    assert (found.status, found.objective) == ("optimal", pytest.approx(148.2 if weight < 1 else 149))
