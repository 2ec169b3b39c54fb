"""Soft quantifiers: answers against grids, the rounds against their definition, and the convex models."""

import math
import subprocess
import sys
from dataclasses import replace
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.programs import Draft, constant, grid_minimum, negated, random_soft_program, slow_scores, slow_values
from oracles.solving import solve_soft

from mostly.errors import MostlyError
from mostly.program.graph import Kind
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.graph import evaluate, pull_back, value_forces
from mostly.solvers.soft.model import Convexifier
from mostly.solvers.soft.rounds import STARTING_ROUNDS, freeze_quantifiers, known_values
from mostly.solvers.soft.search import solve_nearby

seeds = st.integers(0, 2**32)
ONE, ZERO = constant(1), constant(0)
SLOPED = [(0, 0.25), (0.25, 0.75), (0, 1), (0.5, 1)]


def assert_honest(program, found, least):
    assert (found.objective, found.violation) == pytest.approx(np.ravel(slow_scores(program, [found.values])))
    assert found.bound is None or found.bound <= least + 1e-7
    assert found.status != "infeasible" or least == math.inf
    assert found.status in ("limit", "infeasible") or found.violation <= 1e-4
    assert found.status != "optimal" or found.objective <= least * (1 + 1e-4) + 1e-6


@settings(max_examples=40)
@given(seeds, st.sampled_from(["auto", "local"]))
def test_no_claim_goes_beyond_the_truth(seed, method):
    program = random_soft_program(Random(seed))
    assert_honest(program, solve_soft(program, Settings(method=method)), grid_minimum(program, 8))


@settings(max_examples=30)
@given(seeds)
def test_small_programs_with_known_denominators_are_solved_to_their_bound(seed):
    program = random_soft_program(Random(seed), unknown_denominators=False, averages=False)
    found = solve_soft(program, Settings())
    assert_honest(program, found, grid_minimum(program, 8))
    assert found.status == "infeasible" or found.objective - found.bound <= 1e-4 * found.objective + 1e-5


def model_cost(model, atom_values):
    """The least cost of a model at these atoms: each further variable is as low as its own row allows."""
    values = np.append(atom_values, np.zeros(model.size - len(atom_values)))
    for variable in range(len(atom_values), model.size):
        row = model.rows.take(np.array([len(model.rows) - model.size + variable]))
        extent = -row.coefficient[row.index == variable].sum()
        values[variable] = np.clip(row.levels(values)[0] / extent, 0, 1) if extent else 0.0
    objective, violation = model.penalties.score(model.rows, values)
    return objective if violation <= 1e-9 else math.inf


@settings(max_examples=150)
@given(seeds, st.booleans())
def test_the_relaxation_lies_below_and_the_model_touches_from_above(seed, unknown):
    program = random_soft_program(Random(seed), unknown_denominators=unknown, averages=unknown, hard=False)
    convexifier, random = Convexifier(program), np.random.default_rng(seed)
    points = np.vstack([random.random((6, program.atoms)), random.integers(0, 2, (3, program.atoms))])
    truth, _ = slow_scores(program, points)
    relaxed = np.array([model_cost(convexifier.relaxation(), point) for point in points])
    model = convexifier.model_at(points[0], 1e-4)
    modelled = np.array([model_cost(model, point) for point in points])
    assert (relaxed <= truth + 1e-9).all()
    assert convexifier.nonconvex.any() or relaxed == pytest.approx(truth)
    assert modelled[0] == pytest.approx(truth[0])
    assert convexifier.linearises or (modelled >= truth - 1e-9).all()


def network(people, ramp, *, unknown_ties=False, squared=True):
    """People who follow their friends, with a leaning each. The last atoms are the unknown ties."""
    random = Random(people)
    draft = Draft(2 * people if unknown_ties else people)
    for person in range(people):
        ties = [constant(0.8), ONE, draft.atoms[people + person] if unknown_ties else ONE]
        friends = [constant(random.random()), *random.sample(draft.atoms[:people], 2)]
        most = draft.quantifier(ramp, list(zip(ties, friends[::-1] if unknown_ties else friends, strict=True)))
        draft.rule(3, [most], [draft.atoms[person]], squared)
    for atom in draft.atoms:
        draft.rule(1, [atom], [constant(random.uniform(0.1, 0.9))], squared=True, two_sided=True)
    return draft.program()


@pytest.mark.parametrize("squared", [False, True])
def test_a_convex_program_is_optimal_at_any_size_and_by_either_method(squared):
    program = network(400, (0.3, 1), squared=squared)
    found = solve_soft(program, Settings(method="local"))
    assert (found.status, found.method) == ("optimal", "convex")


def test_a_large_total_that_many_quantifiers_share_gets_one_variable():
    draft = Draft(400)
    total = draft.sum(draft.atoms[:200], Kind.TOTAL)
    for atom in draft.atoms[200:]:
        draft.rule(1, [draft.node(Kind.RATIO, [total, constant(200)], (0, 1))], [atom], squared=True)
        draft.rule(1, [atom], [], squared=True)
    for atom in draft.atoms[:200]:
        draft.rule(1, [], [atom], squared=True)
    assert Convexifier(draft.program()).relaxation().size == 401
    found = solve_soft(draft.program(), Settings())
    assert (found.status, found.objective) == ("optimal", pytest.approx(200 / 3, rel=1e-4))


def test_the_global_minimum_is_found_across_a_plateau():
    draft = Draft(1)
    draft.rule(1, [draft.quantifier((0, 0.25), [(ONE, draft.atoms[0])])], [])
    draft.rule(2, [], draft.atoms)
    found = solve_soft(draft.program(), Settings())
    assert (found.status, found.objective, found.values[0]) == ("optimal", pytest.approx(1), pytest.approx(1))


@pytest.mark.parametrize("method", ["auto", "local"])
def test_a_step_is_not_escaped_through_the_tolerance_of_a_hard_rule(method):
    draft = Draft(3)
    a, b, c = draft.atoms
    draft.rule(math.inf, [negated(a)], [b])
    draft.rule(10, [draft.quantifier((0.5, 0.5), [(ONE, a), (ONE, b)])], [c])
    draft.rule(1, [c], [])
    assert solve_soft(draft.program(), Settings(method=method)).objective == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "local"])
@pytest.mark.parametrize("ramp", [(0.25, 0.75), (0.5, 0.5)])
def test_a_hard_rule_is_met_from_a_flat_start(method, ramp):
    draft = Draft(100)
    draft.rule(math.inf, [negated(draft.quantifier(ramp, [(ONE, atom) for atom in draft.atoms]))], [])
    for atom in draft.atoms:
        draft.rule(1, [atom], [], squared=True)
    found = solve_soft(draft.program(), Settings(method=method))
    assert found.violation <= 1e-4 and found.objective == pytest.approx(100 * ramp[1] ** 2, rel=2e-3)


@pytest.mark.parametrize(("method", "status"), [("auto", "infeasible"), ("local", "limit")])
def test_broken_hard_rules_are_infeasible_only_when_proven(method, status):
    draft = Draft(1)
    draft.rule(1, draft.atoms, [])
    draft.rule(math.inf, [draft.quantifier((0, 0.25), [(ONE, draft.atoms[0])])], [constant(0.5)])
    draft.rule(math.inf, [constant(0.3)], draft.atoms)
    found = solve_soft(draft.program(), Settings(method=method))
    assert found.status == status and found.violation > 0.1
    assert set(found.conflict) == ({1, 2} if status == "infeasible" else set())


def sharing(weight):
    """`Share(X, Tie(X), Likes(X)) -> a`, where one friend who likes it is known and the tie t to another is not."""
    draft = Draft(2)
    t, a = draft.atoms
    share = draft.quantifier((0, 1), [(ONE, ONE), (t, ZERO)])
    draft.rule(weight, [share], [a], squared=True)
    return draft, t, a


def test_rounds_freeze_the_quantifier_at_the_last_answer():
    draft, t, a = sharing(1)
    draft.rule(1, [a], [], squared=True)
    draft.rule(1, [t], [constant(0.25)], squared=True, two_sided=True)
    first, second = (solve_soft(draft.program(), Settings(rounds=count)) for count in (1, 2))
    assert first.values == pytest.approx([0.25, 1 / 2], abs=1e-5)  # the unknown tie is left out
    assert second.values == pytest.approx([0.25, 0.8 / 2], abs=1e-5)
    assert [entry[1] for entry in second.history] == pytest.approx([0.3**2 + 0.5**2, 2 * 0.4**2], abs=1e-5)
    assert (second.status, second.method, second.objective) == ("local", "rounds", second.history[-1][1])
    assert solve_soft(draft.program(), Settings()).objective < second.objective - 0.01


def test_a_round_that_freezes_a_hard_rule_into_conflict_proves_nothing():
    draft, _, a = sharing(math.inf)
    draft.rule(math.inf, [a], [constant(0.6)])
    assert solve_soft(draft.program(), Settings(rounds=1)).status == "limit"
    assert solve_soft(draft.program(), Settings()).status == "optimal"


def test_the_first_round_leaves_unknown_members_out():
    draft = Draft(1)
    unknown = draft.atoms[0]
    draft.node(Kind.OWA, [ONE, constant(0.9), unknown, ONE, ONE, constant(0.3), ONE, unknown], (0, 1))
    draft.node(Kind.OWA, [unknown, ONE], (0, 1))
    draft.quantifier((0, 0), [(unknown, ONE)])
    assert known_values(draft.program())[[0, 1, -1]] == pytest.approx([0.6, 0, 0])


@settings(max_examples=15)
@given(seeds)
def test_the_default_never_ends_above_the_rounds(seed):
    program = random_soft_program(Random(seed), atoms=5, hard=False)
    rounds = solve_soft(program, Settings(rounds=STARTING_ROUNDS))
    reached = [entry[1] for entry in rounds.history] if rounds.method == "rounds" else [rounds.objective]
    assert solve_soft(program, Settings()).objective <= min(reached) + 1e-9


def test_a_large_program_ends_below_each_number_of_rounds_and_repeats_itself():
    program = network(150, (0.2, 0.7), unknown_ties=True)
    found, again = solve_soft(program, Settings()), solve_soft(program, Settings())
    assert found.status == "local" and found.bound < found.objective and (found.values == again.values).all()
    for count in range(1, STARTING_ROUNDS + 1):
        assert found.objective < solve_soft(program, Settings(rounds=count)).objective


@pytest.mark.parametrize("squared", [False, True])
@pytest.mark.parametrize("unknown_ties", [False, True])
def test_forces_balance_on_the_atoms_away_from_kinks(squared, unknown_ties):
    program = network(12, (0, 1), unknown_ties=unknown_ties, squared=squared)
    found = solve_soft(program, Settings(tolerance=1e-9), duals=True)
    values = evaluate(program, found.values)
    net, _ = pull_back(program, values, value_forces(program, found.duals))
    inside = (found.values > 1e-6) & (found.values < 1 - 1e-6)
    assert np.abs(found.duals).max() > 0.1 and inside.sum() > 6
    assert net[inside] == pytest.approx(0, abs=2e-3)


def test_one_descent_follows_a_change_of_weights():
    program = network(60, (0.2, 0.7), unknown_ties=True)
    start = solve_soft(program, Settings(method="local"))
    weight = np.where(program.penalties.two_sided, 1.0, 1.5)
    changed = replace(program, penalties=replace(program.penalties, weight=weight))
    followed = solve_nearby(changed, SolveContext(Settings(), start=start))
    assert followed.objective < slow_scores(changed, [start.values])[0][0]
    assert followed.objective == pytest.approx(solve_soft(changed, Settings()).objective, rel=0.02)


@given(seeds)
def test_frozen_quantifiers_leave_no_node_and_the_same_levels(seed):
    program = random_soft_program(Random(seed), ramps=SLOPED)
    point = np.random.default_rng(seed).random(program.atoms)
    frozen = freeze_quantifiers(program, point)
    assert len(frozen.graph) == 0
    assert frozen.rows.levels(point) == pytest.approx(program.rows.levels(slow_values(program, point)))


def test_running_out_of_time_is_a_status():
    found = solve_soft(network(50, (0.2, 0.7), unknown_ties=True), Settings(time_limit=1e-9))
    assert found.status == "limit" and found.bound <= found.objective


def test_an_unknown_method_is_refused():
    with pytest.raises(MostlyError, match="Use auto or local"):
        solve_soft(Draft(1).program(), Settings(method="gibbs"))


def test_importing_the_solver_loads_no_heavy_library():
    code = "import sys, mostly.solvers.soft; print(*{'numba', 'scipy', 'highspy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
