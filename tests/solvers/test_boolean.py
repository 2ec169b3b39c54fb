"""The Boolean solvers against enumeration."""

import itertools
import math
import random as randomness
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.programs import Draft, constant, negated, random_program, slow_scores, slow_values
from oracles.solving import solve_boolean

from mostly.program.graph import Kind
from mostly.settings import Settings
from mostly.solvers.boolean.bounds import roof_bound
from mostly.solvers.boolean.compound_moves import apply_compound_moves
from mostly.solvers.boolean.gibbs import MoveSet
from mostly.solvers.boolean.marginals import boolean_marginals
from mostly.solvers.boolean.statistics import Expectations, flip_losses
from mostly.solvers.graph import extract, find_components, score
from mostly.solvers.losses import objectives

randoms = st.randoms(use_true_random=True)


def mixed_program(random, atoms=7):
    """Nodes of every kind, or clauses with one-of-k, tied and parity constraints."""
    if random.random() < 0.5:
        return random_program(random, atoms=min(atoms, 5))
    draft = Draft(atoms)

    def literals(count):
        return [negated(atom) if random.random() < 0.5 else atom for atom in random.sample(draft.atoms, count)]

    for _ in range(random.randint(3, 12)):
        weight = random.choice([-1.5, -0.4, 0.3, 1, 2, 2, 6, math.inf])
        draft.rule(weight, [], literals(random.randint(1, 3)), random.random() < 0.2)
    for _ in range(random.randint(0, 2)):
        members = random.sample(range(atoms), random.randint(2, 4))
        total = random.choice([1.0, 1.0, 1.0, 2.0])
        draft.rows.append(([(atom, 1.0) for atom in members], -total, math.inf, False, random.random() < 0.6))
    if random.random() < 0.3:
        draft.rule(math.inf, literals(1), literals(1), two_sided=True)
    return draft.program()


def enumerate_worlds(program):
    """Every world, its cost (infinite if it breaks a hard row) and its mass."""
    worlds = np.array(list(itertools.product([0.0, 1.0], repeat=program.atoms))).reshape(1 << program.atoms, -1)
    cost, violation = slow_scores(program, worlds)
    cost[violation > 1e-9] = np.inf
    return worlds, cost, np.exp(-cost)


def slow_losses(program, world):
    losses = program.penalties.losses(program.rows, slow_values(program, world))
    return np.bincount(program.rows.rule, losses, len(program.penalties))


@given(randoms)
@settings(max_examples=100)
def test_elimination_gives_the_marginals_and_the_mass(random):
    program = mixed_program(random)
    worlds, _, mass = enumerate_worlds(program)
    found = boolean_marginals(program, [], Settings(method="exact"))
    if not mass.any():
        assert found.status == "infeasible"
        return
    assert found.status == "exact"
    assert found.values == pytest.approx(mass @ worlds / mass.sum(), abs=1e-9)
    assert found.log_mass == pytest.approx(np.log(mass.sum()), abs=1e-9)


@pytest.mark.parametrize("method", ["gibbs", "tempering"])
def test_samplers_agree_with_enumeration_within_their_errors(method):
    scores = []
    for seed in range(40):
        program = mixed_program(randomness.Random(seed))
        worlds, _, mass = enumerate_worlds(program)
        found = boolean_marginals(program, [], Settings(method=method, samples=1600, seed=seed, threads=1))
        assert (found.status == "infeasible") == (not mass.any())
        if not mass.any():
            continue
        misses = np.abs(found.values - mass @ worlds / mass.sum()) / (found.errors + 1e-9)
        if found.frozen.any():  # walled in by hard rows: plain Gibbs cannot know, and must say so
            assert (method, found.status, found.errors[found.frozen].min()) == ("gibbs", "limit", 0.5)
            continue
        assert misses.max() < 5, seed
        if not found.disputed.any():
            scores += misses[found.errors > 1e-3].tolist()
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.3  # neither too small nor padded


@pytest.mark.parametrize("method", ["auto", "local"])
@given(randoms)
def test_the_most_probable_world_has_the_least_cost(method, random):
    program = mixed_program(random)
    least = enumerate_worlds(program)[1].min()
    found = solve_boolean(program, Settings(method=method, threads=1))
    if least == np.inf:
        assert found.status == "infeasible"
        return
    assert slow_scores(program, [found.values])[0][0] == pytest.approx(least, abs=1e-9)
    assert found.violation <= 1e-9
    assert found.bound <= least + 1e-9
    assert found.status == "optimal" or method == "local"


def test_a_conflict_holds_just_the_rows_to_blame():
    conflicts = 0
    for seed in range(120):
        program = mixed_program(randomness.Random(seed), atoms=4)
        rows = np.array(solve_boolean(program, Settings()).conflict, int)
        if len(rows):
            conflicts += 1
            assert not enumerate_worlds(extract(program, rows).program)[2].any()
            for spared in range(len(rows)):
                assert enumerate_worlds(extract(program, np.delete(rows, spared)).program)[2].any()
    assert conflicts > 5


@given(randoms)
def test_the_cut_is_a_bound_and_is_tight_where_neighbours_attract(random):
    draft, attracting = Draft(7), random.random() < 0.5
    for _ in range(14):
        body, head = random.sample(draft.atoms, 2)
        draft.rule(random.uniform(0 if attracting else -2, 2), [body], [head])
    for atom in draft.atoms:
        draft.rule(random.uniform(-2, 2), [], [atom])
    program = draft.program()
    bounds, world = roof_bound(program, find_components(program), 1.0)
    least = enumerate_worlds(program)[1].min()
    assert bounds.sum() <= least + 1e-9
    if attracting:
        assert (bounds.sum(), score(program, world)[0]) == pytest.approx((least, least), abs=1e-6)


def test_branching_proves_what_elimination_cannot_hold():
    """A two-of-40 choice with a frustrated ring on it."""
    random, draft = randomness.Random(0), Draft(40)
    draft.rows.append(([(atom, 1.0) for atom in range(40)], -2.0, math.inf, False, True))
    for atom in range(40):
        draft.rule(random.uniform(0, 1), [], [draft.atoms[atom], draft.atoms[atom - 1]])
    program = draft.program()
    found = solve_boolean(program, Settings())
    assert (found.status, "mip" in found.method) == ("optimal", True)
    pairs = [one + other for one, other in itertools.combinations(np.eye(40), 2)]
    assert found.objective == pytest.approx(slow_scores(program, pairs)[0].min())


def test_a_move_hands_the_maximum_to_a_cheaper_row():
    draft = Draft(20)
    rows = [draft.atoms[:10], draft.atoms[10:]]
    means = [draft.sum([(atom, 0.1, 0.0) for atom, _, _ in row]) for row in rows]
    draft.rule(30, [], [draft.node(Kind.MAXIMUM, means)])
    for price, row in zip((2, 1), rows, strict=True):
        for atom in row:
            draft.rule(price, [atom], [constant(0)])
    first = np.repeat([1.0, 0.0], 10)
    assert apply_compound_moves(MoveSet(draft.program()), first, 1e9, Settings()).tolist() == (1 - first).tolist()


@given(randoms)
@settings(max_examples=25)
def test_flip_losses_are_differences_of_totals(random):
    program = mixed_program(random)
    world = np.array([float(random.random() < 0.5) for _ in range(program.atoms)])
    found, hard = flip_losses(program, world).toarray(), program.penalties.hard
    for atom, flipped in enumerate(np.abs(world - np.eye(program.atoms))):
        before, after = slow_losses(program, world), slow_losses(program, flipped)
        assert found[atom, ~hard] == pytest.approx((after - before)[~hard], abs=1e-9)
        kept = hard & (before <= 1e-9)
        assert ((found[atom] > 0) == (after > 1e-9))[kept].all()


@pytest.mark.parametrize("method", ["exact", "tempering"])
def test_expected_losses_follow_the_weights(method):
    for seed in range(8):
        program = mixed_program(randomness.Random(seed))
        if not enumerate_worlds(program)[2].any():
            continue
        expectations, soft = Expectations(program, Settings(method=method)), ~program.penalties.hard
        for factor in (0.2, -0.3):
            weight = np.where(soft, factor * program.penalties.weight, np.inf)
            worlds, _, mass = enumerate_worlds(replace(program, penalties=replace(program.penalties, weight=weight)))
            losses = np.array([slow_losses(program, world) for world in worlds])
            found = expectations.at(weight, 3000)
            assert found.mean == pytest.approx(mass @ losses / mass.sum(), abs=1e-9 if method == "exact" else 0.04)
            covariance = np.cov(losses.T, aweights=mass, ddof=0)
            assert np.cov(found.totals.reshape(-1, len(weight)).T) == pytest.approx(covariance, abs=0.04)


def test_running_sums_and_extremes_survive_a_long_walk():
    random, draft = randomness.Random(0), Draft(12)
    means = [draft.sum([(atom, 0.25, 0.0) for atom in random.sample(range(12), 4)]) for _ in range(9)]
    lows = [draft.node(Kind.MINIMUM, random.sample(means, 3)) for _ in range(5)]
    for formula in (draft.node(Kind.MAXIMUM, lows), draft.node(Kind.MAXIMUM, [*map(negated, means), constant(0.3)])):
        draft.rule(3, [], [formula])
    program = draft.program()
    worlds, _, mass = enumerate_worlds(program)
    found = boolean_marginals(program, [], Settings(method="gibbs", samples=5000))
    assert (np.abs(found.values - mass @ worlds / mass.sum()) < 4 * found.errors + 1e-9).all()
    assert found.errors.max() < 0.002


def labelling(random, sets, size):
    """One-of-k sets, some of which may be empty, with clauses between their atoms and two free atoms."""
    draft = Draft(sets * size + 2)
    for first in range(0, sets * size, size):
        members = [(atom, 1.0) for atom in random.sample(range(first, first + size), size)]
        draft.rows.append((members, -1.0, math.inf, False, random.random() < 0.5))
    for _ in range(12 * size):
        body, head = random.sample(draft.atoms, 2)
        draft.rule(random.choice([-2, 0.5, 1]), [draft.both(body, random.choice(draft.atoms))], [head])
    return draft.program()


@given(randoms)
@settings(max_examples=15)
def test_one_of_k_sets_too_large_for_a_table_are_still_exact(random):
    size = random.choice([31, 32, 33])
    program = labelling(random, 2, size)
    options = np.vstack([np.eye(size), np.zeros(size)])
    worlds = np.array([np.hstack(each) for each in itertools.product(options, options, (0.0, 1.0), (0.0, 1.0))])
    cost = objectives(program, worlds)
    mass = np.exp(cost.min() - cost)
    found = boolean_marginals(program, [], Settings(method="exact"))
    assert found.values == pytest.approx(mass @ worlds / mass.sum(), abs=1e-9)
    assert found.log_mass == pytest.approx(np.log(mass.sum()) - cost.min())
    best = solve_boolean(program, Settings())
    assert (best.method, best.objective) == ("elimination", pytest.approx(cost.min()))
    assert slow_scores(program, [best.values]) == (pytest.approx([cost.min()]), [0])


def test_least_fill_finds_the_narrow_order_of_a_grid_of_disjunctions():
    """A[u, g] implies C[g], and some A[u, g] holds for each u. Fewest neighbours first would start with C."""
    draft = Draft(9 * 13 + 13)
    causes = draft.atoms[-13:]
    for first in range(0, 9 * 13, 13):
        draft.rule(math.inf, [], draft.atoms[first : first + 13])
        for atom, cause in zip(draft.atoms[first : first + 13], causes, strict=True):
            draft.rule(2, [atom], [cause])
    for cause in causes:
        draft.rule(6, [cause], [])
    true = np.arange(14)
    mass = np.array([math.comb(13, k) for k in true]) * np.exp(-6 * true)
    mass *= (2.0**true * (1 + math.exp(-2)) ** (13 - true) - 1) ** 9
    found = boolean_marginals(draft.program(), [], Settings(method="exact"))
    assert found.values[-1] == pytest.approx(mass @ true / mass.sum() / 13)
