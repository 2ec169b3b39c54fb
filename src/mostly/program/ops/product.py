"""PRODUCT."""

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.graph import Kind
from mostly.program.linear import LinearModel
from mostly.program.ops.base import NodeColumns, NodeGroup, NodeOp, SideMaximum, Slopes, Wiring


def product_value(wiring: Wiring, node: int, values: Floats) -> float:
    product = 1.0
    for k in range(wiring.start[node], wiring.start[node + 1]):
        product *= wiring.shift[k] + wiring.scale[k] * values[wiring.child[k]]
    return product


class Product(NodeOp):
    kind = partial = Kind.PRODUCT

    def slopes(self, group: NodeGroup, inputs: Floats, values: Floats) -> Slopes:
        """The product of the other factors."""
        zero = inputs == 0
        owner = group.owner
        nonzero = np.where(zero, 1.0, inputs)
        product = np.ones(len(values))
        np.multiply.at(product, owner, nonzero)
        return Slopes(np.where(np.bincount(owner, zero)[owner] > zero, 0.0, product[owner] / nonzero))

    def constrain(self, model: LinearModel, group: NodeGroup, columns: NodeColumns) -> None:
        model.relax_product(columns.value, group.inputs, group.start)

    def options(self, group: NodeGroup) -> SideMaximum:
        return SideMaximum(True, -group.inputs + 1.0, group.owner, exact=False)
