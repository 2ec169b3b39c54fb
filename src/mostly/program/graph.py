"""The parts of ground formulas that are not linear in the atoms, as a graph of nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from, take_segments
from mostly.program.sparse import SparseRows

SLACK = 1e-9
"""Rounding must not flip a jump: a step fires, and `x <= y` holds, when they miss by no more than this.
A denominator no larger than this counts as 0."""


class Kind(IntEnum):
    """What a node does with its inputs. Every kind but TOTAL gives a value in [0, 1]."""

    SUM = 0
    """The sum, clipped to [0, 1]: Łukasiewicz's connectives, capped sums and means."""
    TOTAL = 1
    """The plain sum, never negative. It feeds RATIO nodes only."""
    MINIMUM = 2
    MAXIMUM = 3
    PRODUCT = 4
    GODEL_IMPLIES = 5
    """Inputs x, y: 1 if x <= y, else y."""
    PRODUCT_IMPLIES = 6
    """Inputs x, y: 1 if x <= y, else y / x."""
    RATIO = 7
    """Inputs numerator, denominator: the ramp of their ratio; 0 when the denominator is 0.

    A `count` has the constant denominator 1. Any other ratio never exceeds 1.
    """
    OWA = 8
    """Inputs importance, value, importance, value, ...: Yager's ordered weighted average.

    With the values in falling order, the j-th has the weight `ramp(S_j / T) - ramp(S_(j-1) / T)`, where `S_j` sums the
    first j importances, T sums them all, and `ramp(S_0 / T)` is taken as 0. It is 0 when T is 0.
    """


@dataclass(frozen=True)
class Graph:
    """Values are numbered atoms first, then nodes; a node reads only values with lower numbers.

    Node n has the inputs `shift[k] + scale[k] * value[child[k]]` for k in `range(start[n], start[n + 1])`. A constant
    input has child -1 and scale 0. Nodes may be shared between rows and between other nodes.
    """

    kind: NDArray[np.int8] = field(default_factory=lambda: np.zeros(0, np.int8))  # (nodes,)
    start: Offsets = field(default_factory=lambda: np.zeros(1, np.int64))  # (nodes + 1,)
    child: Ints = field(default_factory=lambda: np.zeros(0, np.int32))  # (inputs,)
    scale: Floats = field(default_factory=lambda: np.zeros(0))  # (inputs,)
    shift: Floats = field(default_factory=lambda: np.zeros(0))  # (inputs,)
    expression: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    """(nodes,) For RATIO and OWA, the row of the program's `thresholds`; -1 for other kinds."""
    known_ratio: Floats = field(default_factory=lambda: np.zeros(0))
    """(nodes,) For RATIO, the ratio over the members that the evidence decides; NaN when there are none."""

    def __len__(self) -> int:
        return len(self.kind)

    def inputs(self, positions: Offsets | slice = slice(None)) -> SparseRows:
        """One row for each input of each node."""
        child = self.child[positions]
        reads = self.child[positions] >= 0
        return SparseRows(
            offsets_from(reads.view(np.int8)), child[reads], self.scale[positions][reads], self.shift[positions]
        )

    def take(self, nodes: Offsets, number: Ints) -> "Graph":
        """Just these nodes, reading `number[v]` in place of the value v. The last number is -1, for constant inputs."""
        start, inputs = take_segments(self.start, nodes)
        edges = number[self.child[inputs]], self.scale[inputs], self.shift[inputs]
        return Graph(self.kind[nodes], start, *edges, self.expression[nodes], self.known_ratio[nodes])

    def with_constants(self, inputs: Mask, constants: Floats) -> "Graph":
        """With the marked inputs replaced."""
        child = np.where(inputs, np.int32(-1), self.child)
        scale = np.where(inputs, 0.0, self.scale)
        return replace(self, child=child, scale=scale, shift=np.where(inputs, constants, self.shift))

    @staticmethod
    def of_kind(kind: Kind, start: Offsets, child: Ints, scale: Floats, shift: Floats, expression: int = -1) -> "Graph":
        count = len(start) - 1
        kinds, expressions = np.full(count, kind, np.int8), np.full(count, expression, np.int32)
        return Graph(kinds, start, child, scale, shift, expressions, np.full(count, np.nan))


def join_graphs(graphs: Sequence[Graph]) -> Graph:
    """The graphs' nodes in order. Their children are taken as they are."""
    graphs = [Graph(), *graphs]
    fields = {n: np.concatenate([getattr(g, n) for g in graphs]) for n in Graph.__dataclass_fields__ if n != "start"}
    return Graph(start=offsets_from(np.concatenate([np.diff(graph.start) for graph in graphs])), **fields)


def ramp(ratio: Floats, low: Floats | float, high: Floats | float) -> Floats:
    """0 up to `low`, 1 from `high`, and straight in between; a step that is 1 at the threshold when they are equal."""
    width = np.subtract(high, low)
    slope = np.clip((ratio - low) / np.where(width > 0, width, 1.0), 0.0, 1.0)
    return np.where(width > 0, slope, ratio >= np.subtract(low, SLACK))
