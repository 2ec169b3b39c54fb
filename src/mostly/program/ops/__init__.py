"""All that solvers know about each kind of node: a `NodeOp`, and a function that kernels compile in for its value.

A new kind needs a member of `Kind`, a file here, and a line each in `OPS` and `node_value`.
"""

from collections.abc import Iterator

import numpy as np

from mostly.program.arrays import Floats, Offsets, lengths_from, plain, take_segments
from mostly.program.graph import Kind
from mostly.program.ops.base import NodeGroup, NodeOp, Wiring
from mostly.program.ops.extremes import Extreme, extreme_value
from mostly.program.ops.implications import Implication, implication_value
from mostly.program.ops.owa import OrderedAverage, owa_value
from mostly.program.ops.product import Product, product_value
from mostly.program.ops.ratio import Ratio, ratio_value
from mostly.program.ops.sums import Sum, sum_value
from mostly.program.program import Program

OPS: dict[int, NodeOp] = {
    op.kind: op
    for op in (
        *(Sum(Kind.SUM), Sum(Kind.TOTAL), Extreme(Kind.MINIMUM), Extreme(Kind.MAXIMUM), Product()),
        *(Implication(Kind.GODEL_IMPLIES), Implication(Kind.PRODUCT_IMPLIES), Ratio(), OrderedAverage()),
    )
}

# Plain integers compile faster than members of an enumeration.
_SUM, _TOTAL, _MAXIMUM, _PRODUCT = int(Kind.SUM), int(Kind.TOTAL), int(Kind.MAXIMUM), int(Kind.PRODUCT)
_GODEL_IMPLIES, _RATIO, _OWA = int(Kind.GODEL_IMPLIES), int(Kind.RATIO), int(Kind.OWA)
_NO_RAMP = np.array([[0.0, 1.0]])  # the thresholds of the expression -1


def node_value(wiring: Wiring, node: int, values: Floats) -> float:
    """What `node` makes of `values`, which holds the atoms and then the nodes. For use inside kernels."""
    kind, k = wiring.kind[node], wiring.start[node]
    if kind <= _TOTAL:
        return sum_value(wiring, node, values, kind == _SUM)
    if kind <= _MAXIMUM:
        return extreme_value(wiring, node, values, kind == _MAXIMUM)
    if kind == _PRODUCT:
        return product_value(wiring, node, values)
    if kind == _OWA:
        return owa_value(wiring, node, values)
    x = wiring.shift[k] + wiring.scale[k] * values[wiring.child[k]]
    y = wiring.shift[k + 1] + wiring.scale[k + 1] * values[wiring.child[k + 1]]
    if kind == _RATIO:
        return ratio_value(x, y, wiring.low[node], wiring.high[node])
    return implication_value(x, y, kind == _GODEL_IMPLIES)


def wiring_of(program: Program) -> Wiring:
    """A kernel cannot raise, so the kinds that `node_value` would not know are refused here."""
    graph = program.graph
    if graph.kind.view(np.uint8).max(initial=0) > _OWA:
        raise ValueError("the graph has a kind of node that kernels do not know")
    low, high = np.concatenate([program.thresholds, _NO_RAMP]).T
    return Wiring(
        plain(graph.kind, np.int8),
        plain(graph.start, np.int64),
        plain(graph.child, np.int32),
        plain(graph.scale, np.float64),
        plain(graph.shift, np.float64),
        low[graph.expression],
        high[graph.expression],
        np.empty(lengths_from(graph.start)[graph.expression >= 0].max(initial=0) // 2, np.int64),
    )


def groups_of(program: Program, nodes: Offsets | None = None) -> Iterator[tuple[NodeOp, NodeGroup]]:
    """The nodes, by default all, kind by kind."""
    graph = program.graph
    nodes = np.arange(len(graph)) if nodes is None else nodes
    kinds = graph.kind[nodes]
    for kind in np.bincount(kinds).nonzero()[0].tolist():
        chosen = nodes[kinds == kind]
        yield OPS[kind], NodeGroup(program, chosen, *take_segments(graph.start, chosen))
