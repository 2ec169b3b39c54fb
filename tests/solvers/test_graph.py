"""Evaluation, bounds, derivatives and parts of programs, against plain loops and finite differences."""

from dataclasses import replace
from random import Random

import networkx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.programs import Draft, constant, random_program, slow_scores, slow_values

from mostly.program.arrays import owners_from
from mostly.program.graph import Kind
from mostly.program.ops import OPS
from mostly.solvers.graph import (
    evaluate,
    extract,
    find_components,
    fold_constants,
    freeze,
    polarities,
    pull_back,
    score,
    value_bounds,
)

seeds = st.integers(0, 2**32)
many = settings(max_examples=150)


def points(seed, atoms):
    """Inside the cube, and on a coarse grid where ties and jumps lie."""
    random = np.random.default_rng(seed)
    return np.vstack([random.random((6, atoms)), random.integers(0, 3, (10, atoms)) / 2])


@many
@given(seeds)
def test_values_and_scores_match_plain_loops(seed):
    program = random_program(Random(seed))
    for point in points(seed, program.atoms):
        assert evaluate(program, point) == pytest.approx(slow_values(program, point), abs=1e-12)
        assert score(program, point) == pytest.approx(np.ravel(slow_scores(program, [point])), abs=1e-12)


@pytest.mark.parametrize("members", [1, 2, 5, 14, 200])
def test_an_average_sorts_any_number_of_members(members):
    draft = Draft(2 * members)
    draft.node(Kind.OWA, draft.atoms, (0.1, 0.8))
    program, point = draft.program(), np.random.default_rng(members).random(2 * members)
    assert evaluate(program, point) == pytest.approx(slow_values(program, point))


@many
@given(seeds)
def test_bounds_hold_every_value(seed):
    program = random_program(Random(seed))
    lower, upper = value_bounds(program)
    for point in points(seed, program.atoms):
        values = slow_values(program, point)
        assert (lower - 1e-12 <= values).all() and (values <= upper + 1e-12).all()


@given(seeds)
def test_bounds_close_on_a_single_point(seed):
    program = random_program(Random(seed))
    point = points(seed, program.atoms)[seed % 16]
    for bound in value_bounds(program, point, point):
        assert bound == pytest.approx(slow_values(program, point), abs=1e-12)


@many
@given(seeds)
def test_reverse_sweep_matches_finite_differences(seed):
    program = random_program(Random(seed), ramps=[(0.03, 0.97), (0.11, 0.63), (0.27, 0.91)])
    random = np.random.default_rng(seed)
    point, derivative = random.random(program.atoms), random.normal(size=program.atoms + len(program.graph))
    along_atoms, along_thresholds = random.normal(size=program.atoms), random.normal(size=program.thresholds.shape)

    def moved(step):
        shifted = replace(program, thresholds=program.thresholds + step * along_thresholds)
        return derivative @ slow_values(shifted, point + step * along_atoms)

    by_atom, by_threshold = pull_back(program, evaluate(program, point), derivative)
    slope = by_atom @ along_atoms + (by_threshold * along_thresholds).sum()
    assert slope == pytest.approx((moved(1e-7) - moved(-1e-7)) / 2e-7, rel=1e-5, abs=1e-6)


@many
@given(seeds)
def test_polarities_name_every_way_the_cost_moves(seed):
    program = random_program(Random(seed))
    rising, falling = polarities(program)
    for point in points(seed, program.atoms):
        raised = np.where(np.eye(program.atoms), 1.0, point)
        objective, _ = slow_scores(program, [point, *raised])
        assert rising[: program.atoms][objective[1:] > objective[0] + 1e-12].all()
        assert falling[: program.atoms][objective[1:] < objective[0] - 1e-12].all()


@given(seeds)
def test_components_match_networkx_and_their_parts_add_up(seed):
    program = random_program(Random(seed), atoms=12)
    size, graph = program.atoms + len(program.graph), program.graph
    links = networkx.empty_graph(size)
    links.add_edges_from(zip(size + owners_from(program.rows.start), program.rows.index, strict=True))
    reads = graph.child >= 0
    links.add_edges_from(zip(program.atoms + owners_from(graph.start)[reads], graph.child[reads], strict=True))
    components = find_components(program)
    label = np.concatenate([components.of_atom, components.of_node, components.of_row])
    found = [set(label[list(group)]) for group in networkx.connected_components(links)]
    assert all(len(labels) == 1 for labels in found) and len(set.union(*found)) == len(found)

    point = points(seed, program.atoms)[0]
    parts = [extract(program, np.flatnonzero(components.of_row == number)) for number in range(components.count)]
    total = sum(score(part.program, point[part.atoms])[0] for part in parts)
    assert total == pytest.approx(score(program, point)[0])


@given(seeds)
def test_freezing_keeps_the_levels_at_its_point_and_folding_everywhere(seed):
    program = random_program(Random(seed))
    here, elsewhere = points(seed, program.atoms)[:2]

    def levels(of, point):
        return of.rows.levels(slow_values(of, point))

    chosen = np.random.default_rng(seed).random(len(program.graph)) < 0.5
    frozen = freeze(program, chosen, evaluate(program, here)[program.atoms :])
    assert len(frozen.graph) <= (~chosen).sum()
    assert levels(frozen, here) == pytest.approx(levels(program, here))
    assert levels(fold_constants(program), elsewhere) == pytest.approx(levels(program, elsewhere))


def test_a_quantifier_that_the_evidence_saturates_is_folded():
    draft = Draft(2)
    few = draft.quantifier((0, 0.25), [(constant(1), constant(1)), (constant(1), draft.atoms[0])])
    draft.rule(1, [few], [draft.atoms[1]])
    assert len(fold_constants(draft.program()).graph) == 0


def test_every_kind_of_node_has_its_operation_and_no_other_is_evaluated():
    assert set(OPS) == set(Kind)
    program = random_program(Random(0))
    unknown = replace(program, graph=replace(program.graph, kind=np.full(len(program.graph), len(Kind), np.int8)))
    with pytest.raises(ValueError, match="kind of node"):
        evaluate(unknown, np.zeros(3))
    with pytest.raises(KeyError):
        polarities(unknown)
    for kind in Kind:  # each has a branch of its own in the kernel
        draft = Draft(2)
        draft.node(kind, draft.atoms, (0.1, 0.9))
        for point in ([0.7, 0.6], [0.3, 0.8]):
            assert evaluate(draft.program(), np.array(point)) == pytest.approx(slow_values(draft.program(), point))
