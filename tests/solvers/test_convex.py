"""The convex solver against an interior-point solver, exact arithmetic and problems solved by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.clarabel_oracle import clarabel_optimum, exact_bound, matrix_of, random_problem

from mostly.program.arrays import offsets_from
from mostly.program.hinges import Hinges, Penalties
from mostly.settings import Settings
from mostly.solvers.convex import ConvexSolver, search, solve_convex, stopping

generators = st.integers(0, 2**32).map(np.random.default_rng)
ORACLE = 1e-7  # Clarabel's own error
HARD = np.inf


def problem_of(*lines, size=None):
    """Each line is a weight, a kind ("", "^2", "=" or "=^2"), `{atom: coefficient}` and an offset."""
    weight, kind, terms, offset = zip(*lines, strict=True)
    index = np.array([atom for row in terms for atom in row], np.int32)
    coefficient = np.array([scale for row in terms for scale in row.values()], float)
    start, rule = offsets_from(np.array([len(row) for row in terms])), np.arange(len(lines), dtype=np.int32)
    penalties = Penalties(np.array(weight, float), *(np.array([sign in k for k in kind]) for sign in "^="))
    return Hinges(start, index, coefficient, np.array(offset, float), rule), size or index.max() + 1, penalties


def assert_optimal(found, problem, tolerance=1e-4):
    rows, _, penalties = problem
    optimum, _ = clarabel_optimum(*problem)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(optimum, rel=max(tolerance, ORACLE), abs=ORACLE)
    assert found.bound <= optimum + ORACLE * (1 + optimum)
    assert penalties.score(rows, found.values) == pytest.approx((found.objective, found.violation), abs=1e-11)
    assert found.violation <= tolerance
    assert ((found.values >= 0) & (found.values <= 1)).all()


@settings(max_examples=200)
@given(generators, st.sampled_from([(3, 4), (8, 20), (60, 150)]), st.sampled_from([1e-4, 1e-9]))
def test_random_problems_reach_the_optimum(rng, shape, tolerance):
    problem = random_problem(rng, size=shape[0], count=shape[1])
    assert_optimal(solve_convex(*problem, Settings(tolerance=tolerance)), problem, tolerance)


@given(generators, st.sampled_from([1e-2, 1e-4]))
def test_the_tolerance_holds_on_both_sides_without_polishing(rng, tolerance):
    problem = random_problem(rng, size=40, count=100)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stopping, "POLISH_WORK", 0)
        assert_optimal(solve_convex(*problem, Settings(tolerance=tolerance)), problem, tolerance)


@settings(max_examples=150)
@given(generators)
def test_infeasible_problems_name_rows_that_conflict_by_themselves(rng):
    rows, size, penalties = problem = random_problem(rng, feasible=False, count=12)
    found = solve_convex(*problem, Settings())
    if clarabel_optimum(*problem) is not None:
        assert_optimal(found, problem)
        return
    assert (found.status, found.bound) == ("infeasible", None)
    assert penalties.hard[rows.rule[list(found.conflict)]].all()
    assert clarabel_optimum(rows.take(np.array(found.conflict)), size, penalties) is None


@settings(max_examples=100)
@given(generators, st.sampled_from([0, 1, 3]))
def test_forces_prove_the_answer_in_exact_arithmetic_however_bad_the_scaling(rng, spread):
    rows, _, penalties = problem = random_problem(rng, spread=spread)
    found = solve_convex(*problem, Settings(), duals=True)
    objective, violation = penalties.score(rows, found.values)
    assert found.status == "optimal"
    assert violation <= 1e-4
    assert exact_bound(*problem, found.duals) == pytest.approx(objective, rel=1e-4, abs=1e-7)


@given(generators)
def test_forces_balance_on_every_atom_between_its_bounds(rng):
    rows, size, _ = problem = random_problem(rng)
    found = solve_convex(*problem, Settings(tolerance=1e-9), duals=True)
    pull = matrix_of(rows, size).T @ found.duals
    assert pull[found.values > 1e-4].max(initial=0) < 1e-4
    assert pull[found.values < 1 - 1e-4].min(initial=0) > -1e-4


@given(generators)
def test_one_solver_serves_many_weights(rng):
    rows, size, penalties = random_problem(rng)
    solver = ConvexSolver(rows, size, penalties)
    for _ in range(3):
        weight = np.where(penalties.hard, HARD, rng.choice([0, 0.01, 1, 5], len(penalties)))
        assert_optimal(solver.solve(Settings(), weight=weight), (rows, size, replace(penalties, weight=weight)))
    assert_optimal(solver.solve(Settings(), start=rng.uniform(-1, 2, size)), (rows, size, penalties))


def test_a_start_at_the_answer_needs_fewer_iterations():
    problem = random_problem(np.random.default_rng(1), size=2000, count=6000)
    first = solve_convex(*problem, Settings(tolerance=1e-6), duals=True)
    again = solve_convex(*problem, Settings(), start=first)
    assert (again.status, again.iterations <= 10 < first.iterations) == ("optimal", True)


def test_small_answers_come_out_clean():
    problem = problem_of((3, "^2", {0: -1}, 0.7), (2, "^2", {0: 1, 1: -1}, 0), (6, "^2", {1: 1}, 0), size=3)
    found = solve_convex(*problem, Settings(), start=np.ones(3))
    assert found.values == pytest.approx([0.7 * 2 / 3, 0.7 / 6, 0], abs=1e-6)
    assert found.history[-1] == (found.iterations, found.objective, found.bound, found.violation)


def test_empty_rows_count_in_objective_and_bound():
    found = solve_convex(*problem_of((2, "^2", {}, 0.5), (3, "=", {}, -1), (1, "", {}, -1), size=1), Settings())
    assert (found.status, found.objective, found.bound) == ("optimal", 3.5, pytest.approx(3.5))


@pytest.mark.parametrize("size", [0, 3])
def test_no_rows_at_all(size):
    rows, _, penalties = problem_of((1, "", {0: 1}, 0))
    found = solve_convex(rows.take(np.zeros(0, np.int64)), size, penalties, Settings(), duals=True)
    assert (found.status, found.objective, found.values.tolist()) == ("optimal", 0, [0] * size)


@pytest.mark.parametrize("terms", [{}, {0: 1}, {0: 1, 1: 1}])
def test_evidence_may_miss_a_hard_row_by_the_tolerance_and_no_more(terms):
    near, far = (problem_of((1, "", {0: -1}, 1), (HARD, "=", terms, miss), size=2) for miss in (2e-6, 2e-4))
    found = solve_convex(*near, Settings())
    assert (found.status, found.violation) == ("optimal", pytest.approx(2e-6))
    assert solve_convex(*far, Settings()).conflict == (1,)


def chain(length):
    """Atom 0 is 1, each is at most the next, and the last is at most 0.5. The two rows after those are innocent."""
    links = [(HARD, "", {k: 1, k + 1: -1}, 0) for k in range(length)]
    bystanders = [(HARD, "=", {length + 1: 1, length + 2: 1}, -1), (1, "", {length + 1: -1, length + 2: -1}, 2)]
    return problem_of((HARD, "", {0: -1}, 1), *links, (HARD, "", {length: 1}, -0.5), *bystanders)


def test_a_conflict_leaves_out_innocent_rows():
    assert sorted(solve_convex(*chain(5), Settings()).conflict) == list(range(7))


def test_a_long_conflict_is_found_by_the_simplex_method(monkeypatch):
    monkeypatch.setattr(search, "SIMPLEX_PATIENCE", -np.inf)
    found = solve_convex(*chain(3000), Settings())
    assert sorted(found.conflict) == list(range(3002))
    assert found.iterations < 1000  # too few for the two ends to hear of each other


def test_limits_are_reported_with_a_true_bound(monkeypatch):
    problem = random_problem(np.random.default_rng(2), size=300, count=900)
    late = solve_convex(*problem, Settings(time_limit=1e-9))
    monkeypatch.setattr(stopping, "MOST_ITERATIONS", 20)
    capped = solve_convex(*problem, Settings(tolerance=1e-9))
    assert (late.status, late.iterations, capped.status, capped.iterations < 50) == ("limit", 0, "limit", True)
    assert late.bound < capped.bound <= clarabel_optimum(*problem)[0]


@pytest.mark.parametrize("weight", [[1.0], [-1, HARD], [np.nan, HARD], [1, 1], [HARD, HARD]])
def test_weights_must_fit_the_rules(weight):
    solver = ConvexSolver(*problem_of((1, "", {0: 1}, 0), (HARD, "", {0: 1}, -1)))
    with pytest.raises(ValueError, match="one weight of at least 0"):
        solver.solve(Settings(), weight=np.array(weight))


@pytest.mark.parametrize("atom", [-1, 2])
def test_rows_must_name_values_that_exist(atom):
    with pytest.raises(ValueError, match="does not exist"):
        ConvexSolver(*problem_of((1, "", {atom: 1}, 0), size=2))
