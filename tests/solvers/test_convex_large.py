"""The paths that only large problems take: a partial working set, single precision and threads."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.clarabel_oracle import clarabel_optimum, random_problem

from mostly import progress
from mostly.program.hinges import Hinges, Penalties
from mostly.settings import Settings
from mostly.solvers.convex import ConvexSolver, problem, search, solve_convex


@pytest.fixture(scope="module", autouse=True)
def small_counts_as_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(problem, "GRAIN", 20)
        patch.setattr(search, "GRAIN", 20)
        yield


def medium(seed):
    return random_problem(np.random.default_rng(seed), size=30, count=90)


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([1, 3]), st.sampled_from([0.0, 1.0]))
def test_every_path_reaches_the_optimum(seed, threads, crowded):
    rows, size, penalties = medium(seed)
    solver = ConvexSolver(rows, size, penalties)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "CROWDED", crowded)
        for weight, tolerance in [(penalties.weight, 1e-4), (penalties.weight**2, 1e-4), (penalties.weight, 1e-7)]:
            found = solver.solve(Settings(threads=threads, tolerance=tolerance), weight=weight)
            optimum, _ = clarabel_optimum(rows, size, replace(penalties, weight=weight))
            objective, violation = replace(penalties, weight=weight).score(rows, found.values)
            assert (found.status, violation <= tolerance) == ("optimal", True)
            assert objective == pytest.approx(optimum, rel=tolerance, abs=1e-7)
            assert found.bound <= optimum * (1 + 1e-7) + 1e-7


def test_a_sum_over_many_atoms_holds_exactly():
    """Each atom wants its own target, and their sum is fixed: all fall by the same amount."""
    size = 100_000
    target = np.random.default_rng(0).uniform(0.3, 0.9, size)
    atoms = np.arange(size, dtype=np.int32)
    row, rule = np.r_[atoms, np.full(size, size)], np.r_[np.zeros(size), 1].astype(np.int32)
    rows = Hinges.from_entries(row, np.r_[atoms, atoms], np.ones(2 * size), -np.r_[target, (target - 0.2).sum()], rule)
    found = solve_convex(rows, size, Penalties(np.array([1, np.inf]), *np.ones((2, 2), bool)), Settings(threads=2))
    assert (found.status, found.violation < 1e-8) == ("optimal", True)
    assert found.values == pytest.approx(target - 0.2, abs=2e-3)


def test_solves_repeat_exactly_even_side_by_side():
    def solve(seed):
        return solve_convex(*medium(seed), Settings(threads=2)).values.tolist()

    seeds, before = [0, 1, 2, 3] * 2, threading.active_count()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, seeds)) == list(map(solve, seeds))
    assert threading.active_count() == before


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_a_child_process_can_solve(method):
    arguments = (*medium(0), Settings(threads=2))
    here = solve_convex(*arguments)
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert pool.submit(solve_convex, *arguments).result(120).objective == pytest.approx(here.objective, rel=1e-4)


def test_an_interrupted_solver_leaves_no_thread_and_can_go_on():
    class Impatient(progress.Display):
        def task(self, title):
            return nullcontext(self.update)

        def update(self, share, note):
            assert 0 <= share <= 1
            raise KeyboardInterrupt

    solver, before = ConvexSolver(*medium(0)), threading.active_count()
    with progress.showing(Impatient()), pytest.raises(KeyboardInterrupt):
        solver.solve(Settings(threads=2))
    assert threading.active_count() == before
    assert solver.solve(Settings()).objective == pytest.approx(clarabel_optimum(*medium(0))[0], rel=1e-4)
