"""Interval bounds on every node."""

from functools import partial

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.graph import SLACK
from mostly.program.ops import groups_of, wiring_of
from mostly.program.ops.base import NodeGroup, Wiring
from mostly.program.program import Program
from mostly.solvers.graph.nodes import fill_nodes
from mostly.solvers.graph.structure import layers_of


def value_bounds(program: Program, lower: Floats | float = 0.0, upper: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """Bounds on the atoms and then the nodes, while the atoms lie between `lower` and `upper`."""
    atoms = program.atoms
    wiring = wiring_of(program)
    least, most = np.zeros((2, atoms + len(program.graph)))
    least[:atoms], most[:atoms] = lower, upper
    for layer in layers_of(program):
        for op, group in groups_of(program, layer.nodes):
            bounds = op.bounds(group, *group.inputs.span(least, most), partial(_values_at, wiring, group))
            least[atoms + group.nodes], most[atoms + group.nodes] = bounds
    return least, most


def largest_thresholds(program: Program) -> Floats:
    """(expressions,) The most that each quantifier's ramp can be applied to, and at least 1."""
    largest = np.ones(len(program.thresholds))
    bounds = value_bounds(program)
    for op, group in groups_of(program, np.flatnonzero(program.graph.expression >= 0)):
        np.maximum.at(largest, program.graph.expression[group.nodes], op.largest_argument(group, *bounds))
    return np.where(largest > 1 + SLACK, largest, 1.0)


def _values_at(wiring: Wiring, group: NodeGroup, inputs: Floats) -> Floats:
    nodes = group.nodes
    values = np.zeros(len(group.nodes))
    constants = np.full(len(inputs), -1, np.int32), np.zeros(len(inputs)), np.ascontiguousarray(inputs)
    fill_nodes(
        Wiring(wiring.kind[nodes], group.start, *constants, wiring.low[nodes], wiring.high[nodes], wiring.order), values
    )
    return values
