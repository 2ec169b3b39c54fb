"""Interval bounds on every node."""

import numpy as np

from mostly.program.arrays import Floats, owners_from, sum_by
from mostly.program.graph import SLACK, Kind
from mostly.program.program import Program
from mostly.solvers.graph.nodes import Wiring, fill_nodes, wiring_of
from mostly.solvers.graph.structure import Layer, input_directions, layers_of


def value_bounds(program: Program, lower: Floats | float = 0.0, upper: Floats | float = 1.0) -> tuple[Floats, Floats]:
    """Bounds on the atoms and then the nodes, while the atoms lie between `lower` and `upper`."""
    atoms, graph = program.atoms, program.graph
    least, most = np.zeros((2, atoms + len(graph)))
    least[:atoms], most[:atoms] = lower, upper
    wiring, inputs, direction = wiring_of(program), graph.inputs(), input_directions(graph)
    for layer in layers_of(program):
        low, high = inputs[layer.inputs].span(least, most)
        bounds = _layer_bounds(wiring, layer, direction[layer.inputs], low, high)
        least[atoms + layer.nodes], most[atoms + layer.nodes] = bounds
    return least, most


def _layer_bounds(wiring: Wiring, layer: Layer, direction: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Nodes are monotone, so two corners bound them, apart from empty denominators and unknown importances."""
    owner, kind = owners_from(layer.start), wiring.kind[layer.nodes]
    denominator = (kind[owner] == Kind.RATIO) & (direction < 0)
    just_above_zero = np.where(denominator, np.maximum(low, np.minimum(high, np.nextafter(SLACK, 1))), low)
    least = _at_corner(wiring, layer, np.where(direction < 0, high, low))
    most = _at_corner(wiring, layer, np.where(direction < 0, just_above_zero, high))
    least[owner[denominator & (low <= SLACK)]] = 0.0

    loose = np.unique(owner[(direction == 0) & (low < high)])
    if len(loose):  # an average lies between its extreme members, unless all the importances vanish
        smallest, largest = np.ones(len(kind)), np.zeros(len(kind))
        np.minimum.at(smallest, owner[direction > 0], low[direction > 0])
        np.maximum.at(largest, owner[direction > 0], high[direction > 0])
        smallest[sum_by(owner, low * (direction == 0), len(kind)) <= SLACK] = 0.0
        least[loose], most[loose] = smallest[loose], largest[loose]
    return least, most


def _at_corner(wiring: Wiring, layer: Layer, inputs: Floats) -> Floats:
    corner = wiring._replace(
        kind=wiring.kind[layer.nodes],
        start=layer.start,
        child=np.full(len(inputs), -1, np.int32),
        scale=np.zeros(len(inputs)),
        shift=inputs,
        low=wiring.low[layer.nodes],
        high=wiring.high[layer.nodes],
    )
    values = np.zeros(len(layer.nodes))
    fill_nodes(corner, values)
    return values
