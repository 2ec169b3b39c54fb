"""MINIMUM and MAXIMUM."""

import numpy as np

from mostly.program.arrays import Floats, take_segments
from mostly.program.graph import Kind
from mostly.program.linear import LinearModel
from mostly.program.ops.base import NodeColumns, NodeGroup, NodeOp, SideMaximum, Slopes, Wiring


def extreme_value(wiring: Wiring, node: int, values: Floats, largest: bool) -> float:
    best = 0.0 if largest else 1.0
    for k in range(wiring.start[node], wiring.start[node + 1]):
        reading = wiring.shift[k] + wiring.scale[k] * values[wiring.child[k]]
        if reading > best if largest else reading < best:
            best = reading
    return best


class Extreme(NodeOp):
    piecewise_linear = True

    def __init__(self, kind: Kind) -> None:
        self.kind = self.partial = kind

    def slopes(self, group: NodeGroup, inputs: Floats, values: Floats) -> Slopes:
        ties = inputs == values[group.owner]
        return Slopes(ties / np.bincount(group.owner, ties).clip(min=1)[group.owner])

    def constrain(self, model: LinearModel, group: NodeGroup, columns: NodeColumns) -> None:
        """A minimum is the negated maximum of the negated inputs."""
        sign, attained = (1.0, columns.below) if self.kind == Kind.MAXIMUM else (-1.0, columns.above)
        value, inputs = columns.value * sign, group.inputs * sign
        model.at_most(inputs, value[group.owner])
        start, chosen = take_segments(group.start, np.flatnonzero(attained))
        model.at_most_largest(value[attained], inputs[chosen], start)

    def options(self, group: NodeGroup) -> SideMaximum:
        down = self.kind == Kind.MINIMUM
        return SideMaximum(down, -group.inputs + 1.0 if down else group.inputs, group.owner)
