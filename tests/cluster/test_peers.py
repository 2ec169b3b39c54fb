"""The shared search against an interior-point solver and enumeration, with atoms and rows dealt out at random."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.clarabel_oracle import clarabel_optimum, exact_bound, random_problem
from oracles.programs import grid_minimum, random_soft_program
from oracles.sharing import solve_shared
from oracles.solving import solve_soft

from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.convex import ConvexSolver, problem, search, stopping, working_set
from mostly.solvers.graph import score

seeds, counts = st.integers(0, 2**32), st.integers(2, 4)
ORACLE = 1e-7  # Clarabel's own error


@pytest.fixture(autouse=True)
def without_polishing(monkeypatch):
    monkeypatch.setattr(stopping, "POLISH_WORK", 0)


def solve_rows(rows, size, penalties, count, rng, **options):
    def solve(share, peers):
        return ConvexSolver(share.rows, share.atoms, penalties, peers).solve(Settings(**options), duals=True)

    return solve_shared(Program(size, rows, penalties), count, rng, solve)


def assert_optimal(found, rows, size, penalties):
    optimum, _ = clarabel_optimum(rows, size, penalties)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(optimum, rel=1e-4, abs=ORACLE)
    assert found.bound <= optimum + ORACLE * (1 + optimum)
    assert penalties.score(rows, found.values) == pytest.approx((found.objective, found.violation), abs=1e-11)


@given(seeds, counts, st.sampled_from([(3, 4), (8, 20), (40, 100)]))
def test_peers_reach_the_optimum_and_their_forces_prove_it(seed, count, shape):
    rng = np.random.default_rng(seed)
    whole = random_problem(rng, size=shape[0], count=shape[1])
    found = solve_rows(*whole, count, rng)
    assert_optimal(found, *whole)
    assert float(exact_bound(*whole, found.duals)) == pytest.approx(found.objective, rel=2e-4, abs=1e-6)


@settings(max_examples=5)
@given(seeds, counts)
def test_peers_may_use_threads_single_precision_and_working_sets(seed, count):
    rng = np.random.default_rng(seed)
    whole = random_problem(rng, size=40, count=300)
    with pytest.MonkeyPatch.context() as patch:
        for module in (problem, search):
            patch.setattr(module, "GRAIN", 20)
        patch.setattr(search, "CROWDED", 1.0)
        assert working_set.parts_for(200, 40, 2) == 2
        assert_optimal(solve_rows(*whole, count, rng, threads=2), *whole)


@given(seeds, counts)
def test_a_conflict_across_peers_names_rows_that_conflict_by_themselves(seed, count):
    rng = np.random.default_rng(seed)
    rows, size, penalties = whole = random_problem(rng, feasible=False, count=12)
    found = solve_rows(*whole, count, rng)
    if clarabel_optimum(*whole) is not None:
        assert_optimal(found, *whole)
        return
    assert (found.status, found.bound) == ("infeasible", None)
    assert penalties.hard[rows.rule[list(found.conflict)]].all()
    assert clarabel_optimum(rows.take(np.array(found.conflict)), size, penalties) is None


@settings(max_examples=20)
@given(seeds, st.integers(1, 3))
def test_quantifiers_get_a_true_objective_and_a_true_bound(seed, count):
    program = random_soft_program(random.Random(seed))
    options, rng = Settings(), np.random.default_rng(seed)
    found = solve_shared(program, count, rng, lambda share, peers: solve_soft(share, options, peers=peers))
    least = grid_minimum(program, 10)
    if found.status == "infeasible":
        assert least == np.inf
        return
    assert score(program, found.values) == pytest.approx((found.objective, found.violation), abs=1e-9)
    assert found.bound <= least + 1e-6
    alone = solve_soft(program, options)
    if count == 1 or (alone.status, alone.method) == ("optimal", "convex"):
        assert found.status == alone.status
        assert found.objective == pytest.approx(alone.objective, rel=2e-4, abs=1e-6)
