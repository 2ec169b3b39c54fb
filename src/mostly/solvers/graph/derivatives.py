"""Derivatives through the graph. On the kink of a clip or a ramp the slope is 0; ties share theirs equally."""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Ints, Offsets, owners_from, sum_by
from mostly.program.graph import SLACK, Graph, Kind, ramp
from mostly.program.program import Program
from mostly.solvers.graph.structure import layers_of, node_thresholds


class Slopes(NamedTuple):
    inputs: Floats
    """(inputs,) Of each node with respect to each of its inputs."""
    thresholds: Floats
    """(nodes, 2) Of each node with respect to its low and high threshold."""


def value_forces(program: Program, multipliers: Floats) -> Floats:
    """The derivative of `multipliers @ levels` with respect to each atom and node, the others held still."""
    rows = program.rows
    pulls = rows.coefficient * np.repeat(multipliers, np.diff(rows.start))
    return sum_by(rows.index, pulls, program.atoms + len(program.graph))


def pull_back(program: Program, values: Floats, derivative: Floats) -> tuple[Floats, Floats]:
    """The reverse sweep: from a derivative by each of `values` to those by the atoms and by the thresholds."""
    atoms, graph = program.atoms, program.graph
    slopes = input_slopes(program, values)
    total = np.append(derivative, 0.0)  # the last is for constant inputs
    for layer in reversed(layers_of(program)):
        share = slopes.inputs[layer.inputs] * graph.scale[layer.inputs]
        np.add.at(total, graph.child[layer.inputs], share * total[atoms + layer.owners])
    by_threshold = np.zeros((len(program.thresholds) + 1, 2))
    np.add.at(by_threshold, graph.expression, slopes.thresholds * total[atoms:-1, None])
    return total[:atoms], by_threshold[:-1]


def input_slopes(program: Program, values: Floats) -> Slopes:
    """Each node's own slopes, at `values` as `evaluate` gives them."""
    graph = program.graph
    inputs, owner = graph.inputs().at(values), owners_from(graph.start)
    kind, result = graph.kind[owner], values[program.atoms :][owner]
    slopes = Slopes(np.zeros(len(inputs)), np.zeros((len(graph), 2)))
    slopes.inputs[(kind == Kind.TOTAL) | ((kind == Kind.SUM) & (result > 0) & (result < 1))] = 1.0
    chosen = ((kind == Kind.MINIMUM) | (kind == Kind.MAXIMUM)) & (inputs == result)
    slopes.inputs[chosen] = 1.0 / np.bincount(owner[chosen])[owner[chosen]]
    factors = kind == Kind.PRODUCT
    slopes.inputs[factors] = _other_factors(owner[factors], inputs[factors], len(graph))
    _fill_implications(graph, inputs, slopes)
    _fill_ratios(program, inputs, slopes)
    _fill_averages(program, inputs, slopes)
    return slopes


def _other_factors(owner: Ints, factors: Floats, nodes: int) -> Floats:
    zero = factors == 0
    nonzero = np.where(zero, 1.0, factors)
    product = np.ones(nodes)
    np.multiply.at(product, owner, nonzero)
    return np.where(np.bincount(owner[zero], minlength=nodes)[owner] > zero, 0.0, product[owner] / nonzero)


def _fill_implications(graph: Graph, inputs: Floats, slopes: Slopes) -> None:
    def unsatisfied(kind: Kind) -> Offsets:
        first = graph.start[:-1][graph.kind == kind]
        return first[inputs[first] > inputs[first + 1] + SLACK]

    slopes.inputs[unsatisfied(Kind.GODEL_IMPLIES) + 1] = 1.0
    first = unsatisfied(Kind.PRODUCT_IMPLIES)
    slopes.inputs[first], slopes.inputs[first + 1] = -inputs[first + 1] / inputs[first] ** 2, 1.0 / inputs[first]


def _ramp_slopes(ratio: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """By the ratio, and by the two thresholds."""
    inside = (ratio > low) & (ratio < high)
    slope = inside / np.where(inside, high - low, 1.0)
    return slope, np.column_stack([ratio - high, low - ratio]) * (slope * slope)[:, None]


def _fill_ratios(program: Program, inputs: Floats, slopes: Slopes) -> None:
    graph = program.graph
    nodes = np.flatnonzero(graph.kind == Kind.RATIO)
    nodes = nodes[inputs[graph.start[nodes] + 1] > SLACK]
    first, (low, high) = graph.start[nodes], node_thresholds(program)
    denominator = inputs[first + 1]
    ratio = inputs[first] / denominator
    slope, slopes.thresholds[nodes] = _ramp_slopes(ratio, low[nodes], high[nodes])
    slopes.inputs[first], slopes.inputs[first + 1] = slope / denominator, -slope * ratio / denominator


def _fill_averages(program: Program, inputs: Floats, slopes: Slopes) -> None:
    """By parts, an OWA is the sum over j of `ramp(S_j / T)` times the drop from the j-th value to the next."""
    graph = program.graph
    owners = owners_from(graph.start)
    member = np.flatnonzero(graph.kind[owners] == Kind.OWA)[::2]  # where each importance stands
    totals = sum_by(owners[member], inputs[member], len(graph))
    member = member[totals[owners[member]] > SLACK]
    if not len(member):
        return
    member = member[np.lexsort((-inputs[member + 1], owners[member]))]
    owner, value = owners[member], inputs[member + 1]
    first = np.append(True, owner[1:] != owner[:-1])
    last = np.roll(first, -1)

    def sums_before(terms: Floats) -> Floats:
        running = np.cumsum(terms) - terms
        return running - running[first][np.cumsum(first) - 1]

    low, high = (threshold[owner] for threshold in node_thresholds(program))
    share = np.where(last, 1.0, (sums_before(inputs[member]) + inputs[member]) / totals[owner])
    reached = ramp(share, low, high)
    slopes.inputs[member + 1] = reached - np.where(first, 0.0, np.roll(reached, 1))
    drop = value - np.where(last, 0.0, np.roll(value, -1))
    slope, by_threshold = _ramp_slopes(share, low, high)
    np.add.at(slopes.thresholds, owner, by_threshold * drop[:, None])
    pull = slope * drop / totals[owner]
    slopes.inputs[member] = sum_by(owner, pull * (1 - share), len(graph))[owner] - sums_before(pull)
