"""What follows from a graph's shape: its layers, what its nodes' kinds say of them, and how values move the cost."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, owners_from, take_segments
from mostly.program.graph import Kind
from mostly.program.ops import OPS, groups_of
from mostly.program.ops.base import Affine, NodeGroup, NodeOp
from mostly.program.program import Program
from mostly.program.sparse import SparseRows


class NodeLayer(NamedTuple):
    """Nodes that read only atoms and earlier layers, so that NumPy can treat them at once."""

    nodes: Offsets
    start: Offsets
    """Offsets into `inputs`."""
    inputs: Offsets
    """Positions in the graph's `child`, `scale` and `shift`."""

    @property
    def owners(self) -> Offsets:
        return np.repeat(self.nodes, np.diff(self.start))


def layers_of(program: Program) -> list[NodeLayer]:
    graph = program.graph
    inner = np.flatnonzero(graph.child >= program.atoms)
    parent = owners_from(graph.start)[inner]
    child = graph.child[inner] - program.atoms
    waiting = np.ones(len(graph), bool)
    layers = []
    while waiting.any():
        ready = waiting.copy()
        ready[parent] = False
        nodes = np.flatnonzero(ready)
        layers.append(NodeLayer(nodes, *take_segments(graph.start, nodes)))
        waiting[nodes] = False
        parent, child = parent[waiting[child]], child[waiting[child]]
    return layers


def unknown_denominators(program: Program) -> Mask:
    """The quantifiers that divide by something other than constants."""
    unknown = np.zeros(len(program.graph), bool)
    for op, group in groups_of(program):
        unknown[group.nodes[group.owner[op.denominators(group) & (program.graph.child[group.positions] >= 0)]]] = True
    return unknown


def curved_nodes(program: Program) -> Mask:
    """The nodes that a mixed-integer linear program cannot state exactly."""
    return ~is_of_kind(program, lambda op: op.piecewise_linear) | unknown_denominators(program)


def is_of_kind(program: Program, test: Callable[[NodeOp], bool]) -> Mask:
    return np.array([test(OPS[kind]) for kind in Kind])[program.graph.kind]


def input_directions(program: Program, *, jumps: bool = True) -> Floats:
    """The sign tells how each node moves with the value that each of its inputs reads; 0 stands for either way."""
    direction = program.graph.scale.copy()
    for op, group in groups_of(program):
        direction[group.positions] *= np.where(jumps & op.denominators(group), 0.0, op.directions(group))
    return direction


def side_options(program: Program) -> tuple[SparseRows, Offsets, Mask]:
    """The rows of all `SideMaximum`, the side of each, and the sides that their options do not give exactly.

    Side n is the value of node n, and side `nodes + n` is 1 minus it.
    """
    rows = [SparseRows.constants(np.zeros(0))]
    sides = [np.zeros(0, np.int64)]
    inexact = np.zeros(2 * len(program.graph), bool)
    for op, group in groups_of(program):
        if options := op.options(group):
            rows.append(options.rows)
            sides.append(group.nodes[options.owner] + (len(program.graph) if options.down else 0))
            inexact[sides[-1]] = not options.exact
    return SparseRows.stack(*rows), np.concatenate(sides), inexact


def envelopes(program: Program, lower: Floats, upper: Floats) -> tuple[SparseRows, SparseRows]:
    """For each node, rows that stay below and above it, before any clip, while the values lie within these bounds."""
    parts = [(group, op.envelope(group, lower, upper)) for op, group in groups_of(program)]
    below, above = (affine_rows(program, [(group, pair[side]) for group, pair in parts]) for side in (0, 1))
    return below, above


def affine_rows(program: Program, parts: Sequence[tuple[NodeGroup, Affine]]) -> SparseRows:
    """A row for each node."""
    graph = program.graph
    gain = np.zeros(len(graph.child))
    base = np.zeros(len(graph))
    for group, affine in parts:
        gain[group.positions], base[group.nodes] = affine
    return (graph.inputs() * gain).totals(graph.start) + base


def step_nodes(program: Program) -> Mask:
    steps = np.zeros(len(program.graph), bool)
    for op, group in groups_of(program):
        steps[group.nodes] = op.steps(group)
    return steps


def dependants(program: Program, atoms: Mask | bool, nodes: Mask) -> Mask:
    """(nodes,) The marked nodes, and those that depend on one of them or on a marked atom. True marks every atom."""
    marked = np.concatenate([np.full(program.atoms, atoms), nodes, [False]])
    for layer in layers_of(program):
        marked[program.atoms + layer.owners[marked[program.graph.child[layer.inputs]]]] = True
    return marked[program.atoms : -1]


def polarities(program: Program, *, jumps: bool = True) -> tuple[Mask, Mask]:
    """For each atom and node: can the cost rise with it, and can the cost fall with it?

    Without `jumps`, the answer holds only while no denominator reaches 0.
    """
    rows = program.rows
    graph = program.graph
    penalties = program.penalties
    rising, falling = np.zeros((2, program.atoms + len(graph) + 1), bool)  # the last is for constant inputs
    rule = np.repeat(rows.rule, np.diff(rows.start))
    slope = np.where(penalties.two_sided, 0.0, np.where(penalties.weight < 0, -1.0, 1.0))[rule] * rows.coefficient
    rising[rows.index[slope >= 0]] = True
    falling[rows.index[slope <= 0]] = True
    direction = input_directions(program, jumps=jumps)
    for layer in reversed(layers_of(program)):
        parent = program.atoms + layer.owners
        child = graph.child[layer.inputs]
        along = direction[layer.inputs]
        up, down = rising[parent], falling[parent]
        rising[child[(up & (along >= 0)) | (down & (along <= 0))]] = True
        falling[child[(down & (along >= 0)) | (up & (along <= 0))]] = True
    return rising[:-1], falling[:-1]


def reads_nodes(program: Program) -> Mask:
    rows = program.rows
    return np.bincount(owners_from(rows.start)[rows.index >= program.atoms], minlength=len(rows)) > 0
