"""Negative weights as positive ones: a reward for a distance is a constant less a cost on what is left of it."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Offsets, offsets_from, owners_from
from mostly.program.graph import Graph, Kind, join_graphs
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.graph import value_bounds
from mostly.solvers.graph.parts import split_two_sided


def without_rewards(program: Program) -> tuple[Program, Offsets, float]:
    """A program with weights of at least 0, the old number of each row, and what to add to its objective."""
    origin = np.arange(len(program.rows))
    if not (program.penalties.weight < 0).any():
        return program, origin, 0.0
    program, mirrored = split_two_sided(program, program.penalties.weight[program.rows.rule] < 0)
    origin = np.append(origin, mirrored)
    rows = program.rows
    penalties = program.penalties
    rewarded = penalties.weight[rows.rule] < 0
    rule = rows.rule[rewarded]
    squared = penalties.squared[rows.rule[rewarded]]
    farthest = np.maximum(rows[rewarded].span(*value_bounds(program))[1], 1.0)

    shares = rows[rewarded] * (1 / farthest)
    share = program.atoms + len(program.graph) + np.arange(len(rule))
    graph = _with_nodes(program.graph, Kind.SUM, shares)
    twice = SparseRows.variables(share[squared].repeat(2)).totals(np.arange(0, 2 * squared.sum() + 1, 2))
    share[squared] = program.atoms + len(graph) + np.arange(len(twice))
    graph = _with_nodes(graph, Kind.PRODUCT, twice)

    most = np.where(squared, farthest**2, farthest)
    levels = SparseRows.stack(rows[~rewarded], (-SparseRows.variables(share) + 1.0) * most)
    positive = replace(
        program,
        rows=Hinges.of(levels, np.append(rows.rule[~rewarded], rule)),
        penalties=Penalties(np.abs(penalties.weight), penalties.squared & (penalties.weight >= 0), penalties.two_sided),
        graph=graph,
    )
    return positive, np.append(origin[~rewarded], origin[rewarded]), float(penalties.weight[rule] @ most)


def reward_duals(program: Program, levels: Floats) -> Floats:
    """The slope of each row's cost by its level, which is all of a rewarded row's dual variable."""
    penalties = program.penalties
    rule = program.rows.rule
    side = np.where(levels >= 0, 1.0, np.where(penalties.two_sided[rule], -1.0, 0.0))
    slope: Floats = np.minimum(penalties.weight[rule], 0.0) * side
    return slope * np.where(penalties.squared[rule], 2 * np.abs(levels), 1.0)


def _with_nodes(graph: Graph, kind: Kind, rows: SparseRows) -> Graph:
    """One more node for each row, whose inputs are its terms and then its offset, unless that is 0."""
    constant = np.flatnonzero(rows.offset != 0)
    owner = np.append(owners_from(rows.start), constant)
    order = np.argsort(owner, kind="stable")
    child = np.append(rows.index, np.full(len(constant), -1, np.int32))[order]
    scale = np.append(rows.coefficient, np.zeros(len(constant)))[order]
    shift = np.append(np.zeros(len(rows.index)), rows.offset[constant])[order]
    return join_graphs(
        [graph, Graph.of_kind(kind, offsets_from(np.bincount(owner, minlength=len(rows))), child, scale, shift)]
    )
