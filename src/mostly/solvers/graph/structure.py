"""What follows from a graph's shape alone: its layers, and the direction in which each value moves the cost."""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, Offsets, owners_from, take_segments
from mostly.program.graph import Graph, Kind
from mostly.program.program import Program


class Layer(NamedTuple):
    """Nodes that read only atoms and earlier layers, so that NumPy can treat them at once."""

    nodes: Offsets
    start: Offsets
    """Offsets into `inputs`."""
    inputs: Offsets
    """Positions in the graph's `child`, `scale` and `shift`."""

    @property
    def owners(self) -> Offsets:
        return np.repeat(self.nodes, np.diff(self.start))


def layers_of(program: Program) -> list[Layer]:
    graph = program.graph
    inner = np.flatnonzero(graph.child >= program.atoms)
    parent, child = owners_from(graph.start)[inner], graph.child[inner] - program.atoms
    waiting = np.ones(len(graph), bool)
    layers = []
    while waiting.any():
        ready = waiting.copy()
        ready[parent] = False
        nodes = np.flatnonzero(ready)
        layers.append(Layer(nodes, *take_segments(graph.start, nodes)))
        waiting[nodes] = False
        parent, child = parent[waiting[child]], child[waiting[child]]
    return layers


def node_thresholds(program: Program) -> tuple[Floats, Floats]:
    """The low and high threshold of each node; 0 and 1 for the kinds that have none."""
    low, high = np.vstack([program.thresholds, [0.0, 1.0]]).T
    return low[program.graph.expression], high[program.graph.expression]


def input_places(graph: Graph) -> tuple[Ints, Offsets]:
    """For each input, its node and its place among that node's inputs."""
    owner = owners_from(graph.start)
    return owner, np.arange(len(owner)) - graph.start[owner]


def input_directions(graph: Graph) -> Floats:
    """1 for an input that never lowers its node, -1 for one that never raises it, and 0 for an OWA's importances.

    A denominator counts as -1, although the node jumps to 0 when the denominator reaches 0.
    """
    owner, place = input_places(graph)
    kind = graph.kind[owner]
    direction = np.ones(len(owner))
    direction[((kind == Kind.GODEL_IMPLIES) | (kind == Kind.PRODUCT_IMPLIES)) & (place == 0)] = -1.0
    direction[(kind == Kind.RATIO) & (place == 1)] = -1.0
    direction[(kind == Kind.OWA) & (place % 2 == 0)] = 0.0
    return direction


def unknown_denominators(graph: Graph) -> Mask:
    """The RATIO and OWA nodes whose denominator or importances are not constants."""
    owner = owners_from(graph.start)
    unknown = np.zeros(len(graph), bool)
    unknown[owner[(graph.child >= 0) & (input_directions(graph) <= 0)]] = True
    return unknown & ((graph.kind == Kind.RATIO) | (graph.kind == Kind.OWA))


def curved_nodes(graph: Graph) -> Mask:
    """The nodes that a mixed-integer linear program cannot state exactly."""
    return np.isin(graph.kind, (Kind.PRODUCT, Kind.PRODUCT_IMPLIES, Kind.OWA)) | unknown_denominators(graph)


def polarities(program: Program, *, jumps: bool = True) -> tuple[Mask, Mask]:
    """For each atom and node: can the cost rise with it, and can the cost fall with it?

    Without `jumps`, the answer holds only while no denominator reaches 0.
    """
    rows, graph, penalties = program.rows, program.graph, program.penalties
    rising, falling = np.zeros((2, program.atoms + len(graph) + 1), bool)  # the last is for constant inputs
    rule = np.repeat(rows.rule, np.diff(rows.start))
    push = np.where(penalties.two_sided, 0.0, np.where(penalties.weight < 0, -1.0, 1.0))[rule] * rows.coefficient
    rising[rows.index[push >= 0]] = True
    falling[rows.index[push <= 0]] = True
    direction = input_directions(graph) * graph.scale
    if jumps:
        direction[graph.start[:-1][graph.kind == Kind.RATIO] + 1] = 0.0
    for layer in reversed(layers_of(program)):
        parent, child, along = program.atoms + layer.owners, graph.child[layer.inputs], direction[layer.inputs]
        up, down = rising[parent], falling[parent]
        rising[child[(up & (along >= 0)) | (down & (along <= 0))]] = True
        falling[child[(down & (along >= 0)) | (up & (along <= 0))]] = True
    return rising[:-1], falling[:-1]


def reads_nodes(program: Program) -> Mask:
    rows = program.rows
    return np.bincount(owners_from(rows.start)[rows.index >= program.atoms], minlength=len(rows)) > 0
