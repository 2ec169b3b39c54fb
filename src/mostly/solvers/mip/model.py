"""A program as a mixed-integer model, for solving it and for writing it to a file."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Mask
from mostly.program.hinges import Hinges, Penalties
from mostly.program.linear import LinearModel
from mostly.program.ops import groups_of
from mostly.program.ops.base import NodeColumns
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.graph import polarities, value_bounds

_ORDINARY = (1e-2, 1e3)  # a weighted row is scaled if the size of its numbers lies outside


def feasible_set(program: Program, *, boolean: bool) -> LinearModel:
    """The hard rows, over one column for each atom and node in the program's numbering.

    A column is held above its node only if the cost can rise with it, and below only if the cost can fall with it, so
    convex pieces need no binary. Nodes that are not piecewise linear are relaxed.
    """
    model = LinearModel()
    atoms = program.atoms
    rows = program.rows
    penalties = program.penalties
    lower, upper = value_bounds(program)
    model.columns(lower, upper, boolean & (np.arange(len(lower)) < atoms))
    rising, falling = polarities(program)
    for op, group in groups_of(program, np.flatnonzero((lower < upper)[atoms:])):
        column = atoms + group.nodes
        op.constrain(model, group, NodeColumns(SparseRows.variables(column), rising[column], falling[column]))
    hard = penalties.hard[rows.rule]
    model.at_most(rows[hard], 0.0)
    model.at_most(-rows[hard & penalties.two_sided[rows.rule]], 0.0)
    return model


def can_cost(program: Program) -> Mask:
    penalties = program.penalties
    chosen: Mask = (~penalties.hard & (penalties.weight != 0))[program.rows.rule]
    return chosen


def weighted_rows(program: Program) -> Program:
    """The rows that can cost, each with a penalty of its own, which takes over the scale of a huge or tiny row."""
    penalties = program.penalties
    rows = program.rows.take(can_cost(program))
    size = np.maximum(rows.largest(), np.abs(rows.offset))
    unit = np.where((size > 0) & (size.clip(*_ORDINARY) != size), size, 1.0)
    squared = penalties.squared[rows.rule]
    own = Penalties(
        penalties.weight[rows.rule] * np.where(squared, unit**2, unit), squared, penalties.two_sided[rows.rule]
    )
    return replace(program, rows=Hinges.of(rows * (1 / unit), np.arange(len(rows))), penalties=own)


def add_distances(model: LinearModel, weighted: Program) -> SparseRows:
    """A column for each of `weighted_rows`, which is its distance in any optimum. A reward takes two binaries."""
    level, penalties = weighted.rows, weighted.penalties
    distance = model.distances(level, penalties.two_sided)
    rewarded = np.flatnonzero(penalties.weight < 0)
    mirror = level * np.where(penalties.two_sided, -1.0, 0.0)  # the distance is the larger of the level and this
    options = SparseRows.stack(level, mirror)[np.column_stack([rewarded, rewarded + len(level)]).ravel()]
    model.at_most_largest(distance[rewarded], options, np.arange(0, len(options) + 1, 2))
    return distance
