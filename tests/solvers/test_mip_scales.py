"""Branch and bound and fuzzy search give the same status, bound and answer at any scale of weights and rows."""

import math
from dataclasses import replace
from random import Random

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.programs import Draft, grid_minimum, negated, random_program
from oracles.solving import solve_fuzzy

from mostly.program.graph import Kind
from mostly.program.hinges import Hinges
from mostly.settings import Settings
from mostly.solvers.mip import solve_mip

seeds = st.integers(0, 2**32)
SCALES = [1e-12, 1e-8, 1e8, 1e12]
KINDS = (Kind.SUM, Kind.MINIMUM, Kind.MAXIMUM, Kind.RATIO)


def reweighed(program, factor):
    return replace(program, penalties=replace(program.penalties, weight=program.penalties.weight * factor))


def frustrated(random, atoms=7, heavy=None):
    """Conjunctions and maxima that cannot all hold; with `heavy`, also a rule that can be met at no cost."""
    draft = Draft(atoms + 1)
    for _ in range(3 * atoms):
        pair = [random.choice([atom, negated(atom)]) for atom in random.sample(draft.atoms[:-1], 2)]
        draft.rule(
            random.choice([1, 2, 3, 5]),
            [],
            [draft.both(*pair) if random.random() < 0.5 else draft.node(Kind.MAXIMUM, pair)],
        )
    if heavy:
        draft.rule(heavy, [draft.atoms[0]], [draft.atoms[-1]])
    return draft.program()


@settings(max_examples=12)
@given(seeds, st.booleans())
def test_branch_and_bound_at_one_scale(seed, boolean):
    program = random_program(Random(seed), atoms=3, kinds=KINDS, known_denominators=True, ramps=[(0.25, 0.75), (0, 1)])
    unit = solve_mip(program, Settings(), boolean=boolean)
    for scale in SCALES:
        found = solve_mip(reweighed(program, scale), Settings(), boolean=boolean)
        assert found.status == unit.status
        if unit.status != "infeasible":
            assert found.objective / scale == pytest.approx(unit.objective, rel=2e-4, abs=1e-7)
            assert found.bound / scale <= unit.objective + 1e-12


@settings(max_examples=25)
@given(seeds)
def test_branch_and_bound_with_mixed_weights_against_enumeration(seed):
    random = Random(seed)
    program = random_program(random, atoms=4, kinds=KINDS[:3])
    program = reweighed(
        program, np.array([random.choice([1e-12, 1e-6, 1, 1e6, 1e12]) for _ in program.penalties.weight])
    )
    found, least = solve_mip(program, Settings(), boolean=True), grid_minimum(program, 1)
    assert (found.status == "infeasible") == (least == math.inf)
    if least < math.inf:
        assert found.bound <= least + 1e-14 * abs(least)
        # A reward that is far larger than the optimum leaves too few digits for a proof.
        assert found.status == "optimal" or -program.penalties.weight.min() > 1e6 * abs(least)
        assert found.status != "optimal" or found.objective <= least + 1e-4 * abs(least) + 1e-19


@pytest.mark.parametrize("method", ["auto", "exact"])
@pytest.mark.parametrize(("scale", "heavy"), [(1e-12, None), (1e-8, None), (1e12, None), (1e-8, 1e8), (1e-12, 1e24)])
def test_fuzzy_search(scale, heavy, method):
    least = grid_minimum(frustrated(Random(1)), 1)  # the cost is concave, so a corner is best
    found = solve_fuzzy(reweighed(frustrated(Random(1), heavy=heavy), scale), Settings(method=method))
    assert (found.status, found.objective / scale) == ("optimal", pytest.approx(least))
    assert found.bound / scale <= least * (1 + 1e-14)


@pytest.mark.parametrize("size", [1e-15, 1e-9, 1e9, 1e15, 1e25])
def test_the_size_of_a_row_can_move_into_its_weight(size):
    program = frustrated(Random(2), atoms=4)
    resized = replace(reweighed(program, 1 / size), rows=Hinges.of(program.rows * size, program.rows.rule))
    found = solve_mip(resized, Settings(), boolean=True)
    assert (found.status, found.objective) == ("optimal", pytest.approx(grid_minimum(program, 1)))


@pytest.mark.parametrize("status", ["kSolveError", "kUnknown", "kMemoryLimit", "kUnbounded"])
def test_a_failure_of_highs_proves_nothing(status, monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: getattr(highspy.HighsModelStatus, status))
    found = solve_mip(frustrated(Random(1)), Settings(), boolean=True)
    assert (found.status, found.bound) == ("limit", 0)
