"""The mixed-integer formulation, against enumeration and grids."""

import math
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.programs import Draft, constant, grid_minimum, negated, random_program, slow_scores

from mostly.program.graph import Kind
from mostly.runtime import stopping
from mostly.settings import Settings
from mostly.solvers.mip import solve_mip

seeds = st.integers(0, 2**32)
PIECEWISE_LINEAR = (Kind.SUM, Kind.MINIMUM, Kind.MAXIMUM, Kind.GODEL_IMPLIES, Kind.RATIO)


def assert_honest(program, found, least):
    """`least` is the objective of some feasible point, or infinity if none is known."""
    assert (found.objective, found.violation) == pytest.approx(np.ravel(slow_scores(program, [found.values])))
    assert found.bound is None or found.bound <= least + 1e-7
    assert found.status != "infeasible" or least == math.inf
    if found.status == "optimal":
        assert found.violation <= 1e-4 and found.objective <= least + 1e-4 * abs(least) + 1e-6


@settings(max_examples=100)
@given(seeds)
def test_boolean_worlds_match_enumeration(seed):
    program = random_program(Random(seed), atoms=4, kinds=PIECEWISE_LINEAR)
    found, least = solve_mip(program, Settings(), boolean=True), grid_minimum(program, 1)
    assert_honest(program, found, least)
    assert found.status == ("optimal" if least < math.inf else "infeasible")
    assert set(found.values) <= {0.0, 1.0}


@settings(max_examples=30)
@given(seeds)
def test_piecewise_linear_programs_are_solved_to_their_bound(seed):
    program = random_program(Random(seed), atoms=2, kinds=PIECEWISE_LINEAR, known_denominators=True)
    found = solve_mip(program, Settings())
    assert_honest(program, found, grid_minimum(program, 20))
    assert found.status == "infeasible" or found.objective - found.bound <= 1e-4 * abs(found.objective) + 1e-5


@settings(max_examples=30)
@given(seeds, st.booleans())
def test_the_bound_holds_for_nodes_that_are_only_relaxed(seed, boolean):
    program = random_program(Random(seed), atoms=2)
    found = solve_mip(program, Settings(), boolean=boolean, node_limit=50)
    assert_honest(program, found, grid_minimum(program, 1 if boolean else 20))


@pytest.mark.parametrize("kind", [Kind.PRODUCT, Kind.PRODUCT_IMPLIES])
@pytest.mark.parametrize("weight", [-3, 3])
def test_products_of_boolean_atoms_are_exact(kind, weight):
    draft = Draft(2)
    draft.rule(weight, [], [draft.node(kind, draft.atoms)])
    draft.rule(1, [draft.atoms[0]], [])
    draft.rule(0.5, [], [draft.atoms[1]])
    found = solve_mip(draft.program(), Settings(), boolean=True)
    assert (found.status, found.objective) == ("optimal", pytest.approx(grid_minimum(draft.program(), 1)))


def frustrated(atoms):
    """Random exclusive-or rules, whose relaxation proves nothing."""
    draft, random = Draft(atoms), Random(0)
    for _ in range(4 * atoms):
        a, b = random.sample(draft.atoms, 2)
        draft.rule(random.uniform(1, 2), [a, b], [])
        draft.rule(random.uniform(1, 2), [negated(a), negated(b)], [constant(0)])
    return draft.program()


def test_a_node_limit_stops_the_search_at_the_same_point_each_time(capfd):
    first, second = (solve_mip(frustrated(35), Settings(), boolean=True, node_limit=1) for _ in range(2))
    assert first.status == "limit" and first.bound < first.objective
    assert (first.values == second.values).all()
    assert capfd.readouterr() == ("", "")


def test_an_interrupt_cancels_the_solve(monkeypatch):
    def interrupt(futures, seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr(stopping, "wait", interrupt)
    with pytest.raises(KeyboardInterrupt):  # left to run, this search would take hours
        solve_mip(frustrated(300), Settings(), boolean=True)
