"""SUM and TOTAL."""

import numpy as np

from mostly.program.arrays import Floats, Mask
from mostly.program.graph import Kind
from mostly.program.linear import LinearModel
from mostly.program.ops.base import Affine, NodeColumns, NodeGroup, NodeOp, Slopes, Wiring


def sum_value(wiring: Wiring, node: int, values: Floats, clipped: bool) -> float:
    total = 0.0
    for k in range(wiring.start[node], wiring.start[node + 1]):
        total += wiring.shift[k] + wiring.scale[k] * values[wiring.child[k]]
    return 0.0 if clipped and total < 0.0 else 1.0 if clipped and total > 1.0 else total


class Sum(NodeOp):
    partial = Kind.TOTAL
    piecewise_linear = affine = True

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.clipped = kind == Kind.SUM

    def slopes(self, group: NodeGroup, inputs: Floats, values: Floats) -> Slopes:
        return Slopes(np.where(self.clipped & ((values <= 0) | (values >= 1)), 0.0, 1.0)[group.owner])

    def constrain(self, model: LinearModel, group: NodeGroup, columns: NodeColumns) -> None:
        if self.clipped:
            model.clip(columns.value, group.inputs.totals(group.start), columns.above, columns.below)
        else:
            model.equate(columns.value, group.inputs.totals(group.start))

    def tangent(self, group: NodeGroup, inputs: Floats, values: Floats) -> tuple[Affine, Mask]:
        return _total(group), np.zeros(len(values), bool)

    def envelope(self, group: NodeGroup, lower: Floats, upper: Floats) -> tuple[Affine, Affine]:
        return _total(group), _total(group)


def _total(group: NodeGroup) -> Affine:
    return Affine(np.ones(len(group.positions)), np.zeros(len(group.nodes)))
