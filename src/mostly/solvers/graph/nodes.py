"""The value of a node, in a form that samplers and local search can call from their own `@native` kernels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Offsets, plain
from mostly.program.graph import SLACK, Kind
from mostly.program.program import Program
from mostly.solvers.graph.structure import node_thresholds
from mostly.solvers.native import native

# Plain integers compile faster than members of an enumeration.
_SUM, _TOTAL, _MINIMUM, _MAXIMUM = int(Kind.SUM), int(Kind.TOTAL), int(Kind.MINIMUM), int(Kind.MAXIMUM)
_PRODUCT, _GODEL_IMPLIES, _RATIO, _OWA = int(Kind.PRODUCT), int(Kind.GODEL_IMPLIES), int(Kind.RATIO), int(Kind.OWA)


class Wiring(NamedTuple):
    """A graph as kernels take it. A constant input reads the last value times 0, so values must be finite."""

    kind: NDArray[np.int8]
    start: Offsets
    child: Ints
    scale: Floats
    shift: Floats
    low: Floats  # (nodes,)
    high: Floats  # (nodes,)
    order: Offsets
    """Room to sort the members of an OWA node. Each thread needs a wiring of its own."""


def wiring_of(program: Program) -> Wiring:
    graph = program.graph
    low, high = node_thresholds(program)
    return Wiring(
        plain(graph.kind, np.int8),
        plain(graph.start, np.int64),
        plain(graph.child, np.int32),
        plain(graph.scale, np.float64),
        plain(graph.shift, np.float64),
        low,
        high,
        np.empty(np.diff(graph.start)[graph.kind == Kind.OWA].max(initial=0) // 2, np.int64),
    )


def _ramp(ratio: float, low: float, high: float) -> float:
    if high <= low:
        return 1.0 if ratio >= low - SLACK else 0.0
    return 0.0 if ratio <= low else 1.0 if ratio >= high else (ratio - low) / (high - low)


def _ordered_average(wiring: Wiring, node: int, values: Floats) -> float:
    _, start, child, scale, shift, low, high, order = wiring
    members, total = 0, 0.0
    for k in range(start[node], start[node + 1], 2):
        total += shift[k] + scale[k] * values[child[k]]
        order[members] = k + 1
        members += 1
    if total <= SLACK:
        return 0.0
    gap = members
    while gap > 1:  # Shell's sort: a native kernel cannot allocate
        gap = (gap + 1) // 3
        for placed in range(gap, members):
            k, at = order[placed], placed
            value = shift[k] + scale[k] * values[child[k]]
            while at >= gap:
                before = order[at - gap]
                if shift[before] + scale[before] * values[child[before]] >= value:
                    break
                order[at] = before
                at -= gap
            order[at] = k
    average = seen = share = 0.0
    for at in range(members):
        k = order[at]
        seen += shift[k - 1] + scale[k - 1] * values[child[k - 1]]
        reached = _ramp(seen / total, low[node], high[node])
        average += (reached - share) * (shift[k] + scale[k] * values[child[k]])
        share = reached
    return average


def node_value(wiring: Wiring, node: int, values: Floats) -> float:
    """What `node` makes of `values`, which holds the atoms and then the nodes."""
    kind = wiring.kind[node]
    if kind == _OWA:
        return _ordered_average(wiring, node, values)
    result = 1.0 if kind == _MINIMUM or kind == _PRODUCT else 0.0  # noqa: SIM109 (a tuple compiles slowly)
    x = y = 0.0
    for k in range(wiring.start[node], wiring.start[node + 1]):
        x, y = y, wiring.shift[k] + wiring.scale[k] * values[wiring.child[k]]
        if kind <= _TOTAL:
            result += y
        elif kind == _PRODUCT:
            result *= y
        elif (kind == _MINIMUM and y < result) or (kind == _MAXIMUM and y > result):
            result = y
    if kind == _SUM:
        return 0.0 if result < 0.0 else 1.0 if result > 1.0 else result
    if kind <= _PRODUCT:
        return result
    if kind == _RATIO:
        return _ramp(x / y, wiring.low[node], wiring.high[node]) if y > SLACK else 0.0
    return 1.0 if x <= y + SLACK else y if kind == _GODEL_IMPLIES else y / x


@native
def fill_nodes(wiring: Wiring, values: Floats) -> None:
    """Compute the nodes, which are the last of `values`."""
    atoms = len(values) - len(wiring.kind)
    for node in range(len(wiring.kind)):
        values[atoms + node] = node_value(wiring, node, values)


def evaluate(program: Program, atom_values: Floats) -> Floats:
    """The values of the atoms and then of the nodes."""
    values = np.zeros(program.atoms + len(program.graph))
    values[: program.atoms] = atom_values
    if len(program.graph):
        fill_nodes(wiring_of(program), values)
    return values


def score(program: Program, atom_values: Floats) -> tuple[float, float]:
    """The objective, and the largest distance of a hard row."""
    return program.penalties.score(program.rows, evaluate(program, atom_values))
