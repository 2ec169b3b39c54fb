"""Moves of many atoms at once, against the exact marginals of permutations, partitions and labelled groups."""

import itertools
import math
from random import Random

import numpy as np
import pytest
from oracles.programs import Draft, constant, negated, slow_scores

from mostly.settings import Settings
from mostly.solvers.boolean.gibbs import MoveSet
from mostly.solvers.boolean.joint_moves import REASSIGN, RELABEL, ROTATE
from mostly.solvers.boolean.schedule import Schedule
from mostly.solvers.methods import solve_marginals


def one_of(draft, atoms, form):
    """Exactly one by a sum or by clauses, or at most one."""
    if form == "clauses":
        draft.rule(math.inf, [], atoms)
        for pair in itertools.combinations(atoms, 2):
            draft.rule(math.inf, pair, [])
    else:
        draft.rule(math.inf, [], [*map(negated, atoms), constant(2.0 - len(atoms))], two_sided=form == "sum")


def with_biases(draft, seed):
    random = Random(seed)
    for atom in draft.atoms:
        draft.rule(random.uniform(-1.5, 1.5), [atom], [])
    return draft.program()


def assignment(allowed, form):
    """The program, and all its feasible worlds."""
    rows, columns = allowed.shape
    number = np.cumsum(allowed).reshape(allowed.shape) - 1
    draft = Draft(int(allowed.sum()))
    for line, kept in (*zip(number, allowed, strict=True), *zip(number.T, allowed.T, strict=True)):
        one_of(draft, [draft.atoms[n] for n in line[kept]], form)
    options = [*range(columns), *[None] * rows * (form == "at most")]
    choices = {
        tuple(number[row, column] for row, column in enumerate(choice) if column is not None)
        for choice in itertools.permutations(options, rows)
        if all(column is None or allowed[row, column] for row, column in enumerate(choice))
    }
    return with_biases(draft, rows), [np.bincount(np.array(each, int), minlength=len(draft.atoms)) for each in choices]


def clustering(items, missing=(), weight=math.inf):
    pairs = [pair for pair in itertools.combinations(range(items), 2) if pair not in missing]
    draft = Draft(len(pairs))
    same = dict.fromkeys(missing, constant(0)) | dict(zip(pairs, draft.atoms, strict=True))
    for a, b, c in itertools.combinations(range(items), 3):
        sides = [same[a, b], same[b, c], same[a, c]]
        for head in range(3):
            body = sides[:head] + sides[head + 1 :]
            if constant(0) not in body:
                draft.rule(weight, body, [sides[head]])
    labels = [[]]
    for _ in range(items):
        labels = [[*each, label] for each in labels for label in range(max(each, default=-1) + 2)]
    worlds = [[each[a] == each[b] for a, b in pairs] for each in labels if all(each[a] != each[b] for a, b in missing)]
    return with_biases(draft, items), worlds if weight == math.inf else itertools.product((0, 1), repeat=len(pairs))


def community(sites, labels, form):
    """All sites attract each other so strongly that none changes its label alone."""
    draft = Draft(sites * labels)
    atoms = [draft.atoms[site * labels : (site + 1) * labels] for site in range(sites)]
    for site in atoms:
        if form == "soft":
            for pair in itertools.combinations(site, 2):
                draft.rule(12, pair, [])
        else:
            one_of(draft, site, form)
    for one, other in itertools.permutations(atoms, 2):
        for pair in zip(one, other, strict=True):
            draft.rule(5, pair[:1], pair[1:])
    return with_biases(draft, sites), itertools.product((0, 1), repeat=sites * labels)


def exact_marginals(program, worlds):
    worlds = np.array(list(worlds), float)
    cost, violation = slow_scores(program, worlds)
    return np.average(worlds, axis=0, weights=np.exp(cost.min() - cost) * (violation == 0))


RING = np.eye(4, dtype=bool) | np.roll(np.eye(4, dtype=bool), 1, axis=1)  # its two matchings differ in every row
UNEVEN = np.array([[1, 1, 1, 1, 1], [1, 1, 0, 0, 0], [0, 1, 1, 1, 0], [1, 0, 0, 1, 1], [0, 0, 1, 1, 1]], bool)
MODELS = {
    "permutation": (ROTATE, lambda: assignment(np.ones((6, 6), bool), "sum")),
    "permutation by clauses": (ROTATE, lambda: assignment(np.ones((5, 5), bool), "clauses")),
    "one long cycle": (ROTATE, lambda: assignment(RING, "sum")),
    "uneven rows": (ROTATE, lambda: assignment(UNEVEN, "sum")),
    "partial matching": (ROTATE, lambda: assignment(UNEVEN[:4], "at most")),
    "clustering": (REASSIGN, lambda: clustering(7)),
    "clustering with pairs ruled out": (REASSIGN, lambda: clustering(7, [(0, 1), (2, 5), (0, 6), (3, 4)])),
    "heavy transitivity": (REASSIGN, lambda: clustering(5, weight=3.0)),
    "soft labels": (RELABEL, lambda: community(4, 3, "soft")),
    "exactly one label": (RELABEL, lambda: community(4, 3, "sum")),
    "at most one label": (RELABEL, lambda: community(4, 3, "at most")),
}


@pytest.mark.parametrize("method", ["gibbs", pytest.param("tempering", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", MODELS)
def test_marginals_lie_within_their_errors_of_the_exact_ones(name, method):
    kind, make = MODELS[name]
    program, worlds = make()
    assert kind in Schedule(MoveSet(program)).moves.move[:, 0]
    found = solve_marginals("boolean", program, [], Settings(method=method, threads=1, tolerance=0.005))
    assert found.reason is None and found.errors.max() <= 0.005
    assert (np.abs(found.values - exact_marginals(program, worlds)) <= 4.5 * found.errors).all()


def test_the_items_of_a_clustering_are_recovered():
    items = Schedule(MoveSet(clustering(6)[0])).moves.items
    pairs = list(itertools.combinations(range(6), 2))
    stars = {frozenset(items.pairs.atom[a:b].tolist()) for a, b in itertools.pairwise(items.pairs.start)}
    assert stars == {frozenset(n for n, pair in enumerate(pairs) if item in pair) for item in range(6)}
