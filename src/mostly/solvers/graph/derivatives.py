"""Derivatives through the graph."""

import numpy as np

from mostly.program.arrays import Floats, sum_by
from mostly.program.ops import groups_of
from mostly.program.program import Program
from mostly.solvers.graph.structure import layers_of


def value_forces(program: Program, duals: Floats) -> Floats:
    """The derivative of `duals @ levels` with respect to each atom and node, the others held still."""
    rows = program.rows
    terms = rows.coefficient * np.repeat(duals, np.diff(rows.start))
    return sum_by(rows.index, terms, program.atoms + len(program.graph))


def pull_back(program: Program, values: Floats, derivative: Floats) -> tuple[Floats, Floats]:
    """The reverse sweep: from a derivative by each of `values` to those by the atoms and by the thresholds."""
    atoms, graph = program.atoms, program.graph
    inputs = graph.inputs().at(values)
    by_input = np.zeros(len(graph.child))
    by_node = np.zeros((len(graph), 2))
    for op, group in groups_of(program):
        by_input[group.positions], by_node[group.nodes] = op.slopes(
            group, inputs[group.positions], values[atoms + group.nodes]
        )
    total = np.append(derivative, 0.0)  # the last is for constant inputs
    for layer in reversed(layers_of(program)):
        share = by_input[layer.inputs] * graph.scale[layer.inputs]
        np.add.at(total, graph.child[layer.inputs], share * total[atoms + layer.owners])
    by_threshold = np.zeros((len(program.thresholds) + 1, 2))
    np.add.at(by_threshold, graph.expression, by_node * total[atoms:-1, None])
    return total[:atoms], by_threshold[:-1]
