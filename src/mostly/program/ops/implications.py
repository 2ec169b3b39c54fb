"""GODEL_IMPLIES and PRODUCT_IMPLIES, of the inputs x and y."""

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.graph import SLACK, Kind
from mostly.program.linear import LinearModel
from mostly.program.ops.base import NodeColumns, NodeGroup, NodeOp, SideMaximum, Slopes
from mostly.program.sparse import SparseRows


def implication_value(x: float, y: float, godel: bool) -> float:
    return 1.0 if x <= y + SLACK else y if godel else y / x


class Implication(NodeOp):
    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.piecewise_linear = self._godel = kind == Kind.GODEL_IMPLIES

    def directions(self, group: NodeGroup) -> Floats:
        return np.tile([-1.0, 1.0], len(group.nodes))

    def slopes(self, group: NodeGroup, inputs: Floats, values: Floats) -> Slopes:
        slopes = np.zeros(len(inputs))
        x = group.first[inputs[::2] > inputs[1::2] + SLACK]
        slopes[x] = 0.0 if self._godel else -inputs[x + 1] / inputs[x] ** 2
        slopes[x + 1] = 1.0 if self._godel else 1.0 / inputs[x]
        return Slopes(slopes)

    def constrain(self, model: LinearModel, group: NodeGroup, columns: NodeColumns) -> None:
        """The product's implication lies between Gödel's and Łukasiewicz's, which meet if x is 0 or 1."""
        x = group.inputs[group.first]
        y = group.inputs[group.first + 1]
        holds = model.is_reached(y - x)
        model.at_most(holds, columns.value)
        model.at_most(y, columns.value)
        model.at_most(columns.value, (y if self._godel else y - x + 1.0) + holds)

    def options(self, group: NodeGroup) -> SideMaximum:
        excess = group.inputs[group.first] - group.inputs[group.first + 1]
        count = len(group.nodes)
        rows = SparseRows.stack(excess, SparseRows.constants(np.zeros(count)))
        return SideMaximum(True, rows, np.tile(np.arange(count), 2), exact=False)
