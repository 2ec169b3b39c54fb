"""Statuses, bounds and answers of soft logic do not depend on the scale of the weights."""

from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.clarabel_oracle import clarabel_optimum, exact_bound, random_problem
from oracles.programs import random_soft_program
from oracles.sharing import VOTERS, solve_shared, voters
from oracles.solving import solve_soft

from mostly import Model
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers import incremental
from mostly.solvers.convex import ConvexSolver, solve_convex

seeds = st.integers(0, 2**32)
SCALES = [1e-30, 1e-12, 1e-7, 1e7, 1e12, 1e30]
ORACLE = 1e-7  # Clarabel's own error, at weights near 1


def scaled(penalties, scale):
    return replace(penalties, weight=penalties.weight * scale)


def assert_scaled_optimum(found, optimum, scale):
    assert found.status == "optimal"
    assert found.objective / scale == pytest.approx(optimum, rel=1e-4, abs=ORACLE)
    assert found.bound / scale <= optimum + ORACLE * (1 + optimum)


@settings(max_examples=20)
@given(seeds)
def test_convex_solves_cold_and_warm(seed):
    rows, size, penalties = random_problem(np.random.default_rng(seed))
    optimum, _ = clarabel_optimum(rows, size, penalties)
    reused = ConvexSolver(rows, size, penalties)
    for scale in SCALES:
        cold = solve_convex(rows, size, scaled(penalties, scale), Settings(), duals=True)
        warm = solve_convex(rows, size, scaled(penalties, scale), Settings(), start=cold)
        for found in (cold, warm, reused.solve(Settings(), weight=penalties.weight * scale)):
            assert_scaled_optimum(found, optimum, scale)
        proven = exact_bound(rows, size, scaled(penalties, scale), cold.duals)
        assert proven / scale == pytest.approx(optimum, rel=2e-4, abs=ORACLE)


def side_by_side(problems, scales):
    """One problem of several that share no atom and no rule."""
    parts, atoms, rules = [], 0, 0
    for rows, size, penalties in problems:
        parts.append(replace(rows, index=rows.index + np.int32(atoms), rule=rows.rule + np.int32(rules)))
        atoms += size
        rules += len(penalties)
    each = [scaled(problem[2], scale) for problem, scale in zip(problems, scales, strict=True)]
    columns = (np.concatenate([getattr(one, name) for one in each]) for name in ("weight", "squared", "two_sided"))
    return Program(atoms, Hinges.join(parts), Penalties(*columns))


@settings(max_examples=15)
@given(seeds, st.sampled_from([1, 2]))
def test_light_rules_are_solved_beside_the_cost_of_heavy_ones(seed, peers):
    rng = np.random.default_rng(seed)
    problems = [random_problem(rng) for _ in range(3)]

    def solve(share, peers):
        return solve_convex(share.rows, share.atoms, share.penalties, Settings(), peers=peers)

    found = solve_shared(side_by_side(problems, [1e12, 1, 1e-12]), peers, rng, solve)
    assert found.status == "optimal"
    for (rows, size, penalties), values in zip(problems, found.values.reshape(3, -1), strict=True):
        optimum, _ = clarabel_optimum(rows, size, penalties)
        assert penalties.score(rows, values)[0] == pytest.approx(optimum, rel=2e-4, abs=ORACLE)


def test_light_rules_follow_the_atoms_that_heavy_ones_decide():
    text = "target A, B, C\n3e12: A ^2\n1e12: !A ^2\n3e-12: A -> B ^2\n2e-12: B -> C ^2\n1e-12: !C ^2"
    result = Model(text).infer()
    values = [result[name].value.item() for name in "ABC"]
    assert (result.status, values) == ("optimal", pytest.approx([0.75, 0.75 * 9 / 11, 0.75 * 6 / 11], abs=1e-5))


@settings(max_examples=25)
@given(seeds)
def test_a_bound_holds_in_exact_arithmetic_when_each_weight_has_its_own_scale(seed):
    rng = np.random.default_rng(seed)
    rows, size, penalties = random_problem(rng)
    penalties = scaled(penalties, 10.0 ** rng.integers(-12, 13, len(penalties)))
    found = ConvexSolver(rows, size, penalties).solve(Settings(), duals=True)
    proven = exact_bound(rows, size, penalties, found.duals)
    if found.status == "optimal":
        assert found.objective == pytest.approx(
            proven, rel=1.1e-4, abs=1e-7 * penalties.weight[penalties.weight > 0].min()
        )
    else:  # a heavy row that holds to rounding can cost more than the tolerance of the light ones
        assert (found.status, found.reason) == ("limit", "stall")
        assert found.objective - found.bound <= 1e-14 * penalties.weight[~penalties.hard].max()


@settings(max_examples=8)
@given(seeds, st.sampled_from(["auto", "local"]))
def test_quantifiers(seed, method):
    program = random_soft_program(Random(seed), unknown_denominators=False, averages=False)
    plain = solve_soft(program, Settings(method=method))
    for scale in (2.0**-40, 2.0**40):
        found = solve_soft(replace(program, penalties=scaled(program.penalties, scale)), Settings(method=method))
        assert found.status == plain.status
        assert found.objective / scale == pytest.approx(plain.objective, rel=1e-4, abs=ORACLE)
        assert found.status == "infeasible" or found.bound / scale <= plain.objective + ORACLE


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_updates(scale, monkeypatch):
    monkeypatch.setattr(incremental, "FEWEST_ROWS", 0)
    monkeypatch.setattr(incremental, "LARGEST_SHARE", 0.5)
    data, fact = voters(200), ("p0", "p1")
    problem = Model(VOTERS).ground(data)
    problem.update(weights={1: 0.5 * scale, 2: 0.3 * scale, 3: 0.05 * scale})
    problem.infer()
    problem.update(facts={"Knows": [fact]})
    optimum = Model(VOTERS).infer(data | {"Knows": [*data["Knows"], fact]}, tolerance=1e-8).objective
    assert_scaled_optimum(problem.infer(), optimum, scale)
