"""The bound by dual decomposition: never above a point of a grid, and tight where the relaxation is not."""

import itertools
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.programs import Draft, constant, negated, random_program, random_soft_program, slow_scores
from oracles.solving import solve_soft

from mostly.program.graph import Kind
from mostly.settings import Settings
from mostly.solvers import reductions
from mostly.solvers.context import SolveContext
from mostly.solvers.graph import evaluate, find_components
from mostly.solvers.soft.bounds import relax
from mostly.solvers.soft.cases import find_cases
from mostly.solvers.soft.decomposition import tighten
from mostly.solvers.soft.model import Convexifier

seeds = st.integers(0, 2**32)
ONE = constant(1)
# Thresholds, the two sides of a vanishing denominator, and points just past a step.
GRID = (0, 5e-10, 1e-6, 0.125, 0.25, 0.4, 0.5 - 1e-6, 0.5, 0.7, 0.85, 1 - 1e-6, 1)


def some_program(seed, atoms=3):
    """Soft quantifiers three times in four, and otherwise any node of fuzzy logic."""
    if seed % 4:
        program = random_soft_program(Random(seed), atoms=atoms)
    else:
        program = reductions.reduce(random_program(Random(seed), atoms=atoms), reductions.FUZZY)[0]
    return reductions.reduce(program, reductions.NON_CONVEX)[0]


def check_bound(seed, exponents):
    """The point that the knots and cases are placed around, and the temperature, are arbitrary."""
    program = some_program(seed)
    random = np.random.default_rng(seed)
    factors = 10.0 ** random.choice(exponents, len(program.penalties))
    program = replace(program, penalties=replace(program.penalties, weight=program.penalties.weight * factors))
    points = np.array(list(itertools.product(GRID, repeat=program.atoms)))
    costs = np.array([program.penalties.score(program.rows, evaluate(program, point)) for point in points])
    feasible = np.flatnonzero(costs[:, 1] <= 0)
    if not len(feasible) or not program.atoms:
        return
    best = points[feasible[costs[feasible, 0].argmin()]]
    least = slow_scores(program, [best])[0][0]
    relaxation = relax(program, find_components(program), SolveContext(Settings(time_limit=1, threads=1)))
    for centre in (best, random.random(program.atoms)):
        gaps = np.full(len(relaxation.bounds), max(least, 1e-3 * factors.min()) * 10 ** random.uniform(-3, 0))
        bounds, _ = tighten(relaxation, centre, gaps, Settings())
        assert bounds.sum() <= least * (1 + 1e-12)


WEIGHT_EXPONENTS = st.sampled_from([(0,), (0,), (-12,), (12,), (-3, 0, 3), (-12, 0, 12)])


@settings(max_examples=30)
@given(seeds, WEIGHT_EXPONENTS)
def test_the_bound_is_never_above_a_feasible_point(seed, exponents):
    check_bound(seed, exponents)


@pytest.mark.slow
@settings(max_examples=150)
@given(seeds, WEIGHT_EXPONENTS)
def test_the_bound_is_never_above_a_feasible_point_of_many_programs(seed, exponents):
    check_bound(seed, exponents)


@settings(max_examples=80)
@given(seeds)
def test_at_every_point_some_case_holds_and_does_not_overstate_its_row(seed):
    convexifier = Convexifier(some_program(seed, atoms=4), separate=True)
    program = convexifier.program
    model = convexifier.relaxation()
    random = np.random.default_rng(seed)
    centre = evaluate(program, random.random(program.atoms))
    cases = find_cases(convexifier, model, centre, np.ones(len(model.rows), bool))
    for point in [*random.choice(GRID, (25, program.atoms)), *random.random((5, program.atoms))]:
        values = evaluate(program, point)
        truth = np.append(program.rows.levels(values), np.zeros(len(model.rows) - len(program.rows)))
        levels = cases.rows.levels(convexifier.variables_at(values))
        for origin, (first, end) in zip(cases.origin, itertools.pairwise(cases.case_start), strict=True):
            each = [levels[a:b] for a, b in itertools.pairwise(cases.row_start[first : end + 1])]
            assert any(own <= truth[origin] + 1e-12 and max(limits, default=0) <= 1e-15 for own, *limits in each)


def ring(people, ramp, ties, scale):
    """Each person is pushed away from what some of the next three think, and held near a leaning."""
    random = Random(people)
    draft = Draft(people)
    for person, atom in enumerate(draft.atoms):
        friends = [draft.atoms[(person + step) % people] for step in (1, 2, 3)]
        members = [(friends[n - 1] if ties else ONE, constant(n % 2) if ties else friends[n]) for n in range(3)]
        draft.rule(2 * scale, [draft.quantifier(ramp, members)], [negated(atom)], squared=True)
        draft.rule(2 * scale, [atom], [constant(random.uniform(0.2, 0.9))], squared=True, two_sided=True)
    return draft.program()


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(("ramp", "ties"), [((0, 0.25), False), ((0.5, 0.5), False), ((0.1, 0.4), True)])
def test_a_third_of_the_relaxations_gap_is_closed_on_a_program_too_large_to_branch_on(ramp, ties, scale):
    program = ring(60, ramp, ties, scale)
    found = solve_soft(program, Settings())
    relaxed = relax(program, find_components(program), SolveContext(Settings())).bounds.sum()
    assert 0 < found.objective - found.bound < (found.objective - relaxed) * 2 / 3


def test_an_ordered_average_has_a_bound_from_its_mean():
    draft = Draft(2)
    draft.rule(1, [draft.node(Kind.OWA, [ONE, draft.atoms[0], ONE, draft.atoms[1]], (0, 0.5))], [])
    for atom in draft.atoms:
        draft.rule(2, [], [atom])
    program = draft.program()
    assert relax(program, find_components(program), SolveContext(Settings())).bounds.sum() == pytest.approx(1, rel=1e-3)
