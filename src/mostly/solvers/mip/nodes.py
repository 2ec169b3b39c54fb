"""Constraints that tie each node's column to its inputs.

A column is held above its node only if the cost can rise with it, and below only if the cost can fall with it, so
convex pieces need no binary. Every point of the program satisfies the constraints, so the bound always holds. They are
exact for the piecewise-linear kinds, and for products, product implications and unknown denominators whose factors
are 0 or 1. An OWA node is held by its interval alone.
"""

from dataclasses import dataclass

import numpy as np

from mostly.program.arrays import Mask, Offsets, owners_from, take_segments
from mostly.program.graph import SLACK, Kind
from mostly.program.linear import LinearModel
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.graph import polarities, value_bounds
from mostly.solvers.graph.structure import node_thresholds, unknown_denominators


@dataclass(frozen=True)
class _Group:
    """Nodes of one kind."""

    nodes: Offsets
    value: SparseRows
    inputs: SparseRows
    start: Offsets
    above: Mask
    below: Mask

    @property
    def pair(self) -> tuple[SparseRows, SparseRows]:
        return self.inputs[self.start[:-1]], self.inputs[self.start[:-1] + 1]

    def inputs_of(self, chosen: Mask) -> tuple[SparseRows, Offsets]:
        start, inputs = take_segments(self.start, np.flatnonzero(chosen))
        return self.inputs[inputs], start


def add_values(model: LinearModel, program: Program, *, boolean: bool) -> None:
    """Give an empty model one column for each atom and node, in the program's numbering."""
    graph = program.graph
    lower, upper = value_bounds(program)
    model.columns(lower, upper, boolean & (np.arange(len(lower)) < program.atoms))
    rising, falling = polarities(program)
    inputs = graph.inputs()
    for kind in np.unique(graph.kind):
        nodes = np.flatnonzero((graph.kind == kind) & (lower < upper)[program.atoms :])
        start, positions = take_segments(graph.start, nodes)
        column = program.atoms + nodes
        group = _Group(nodes, SparseRows.variables(column), inputs[positions], start, rising[column], falling[column])
        if kind == Kind.RATIO:
            _add_ratios(model, program, group)
        elif kind != Kind.OWA:
            _ADD[Kind(kind)](model, group)


def _above_clip(model: LinearModel, value: SparseRows, argument: SparseRows) -> None:
    """`value >= min(1, argument)`"""
    capped = model.span(argument)[1] > 1 + SLACK
    model.at_most(argument[~capped], value[~capped])
    full = model.fractions(int(capped.sum()), integer=True)
    model.at_most(full, value[capped])
    model.at_most_if(-full + 1.0, argument[capped], value[capped])


def _clip(model: LinearModel, value: SparseRows, argument: SparseRows, above: Mask, below: Mask) -> None:
    _above_clip(model, value[above], argument[above])
    _above_clip(model, -value[below] + 1.0, -argument[below] + 1.0)


def _hold(model: LinearModel, value: SparseRows, target: SparseRows) -> None:
    model.at_most(value, target)
    model.at_most(target, value)


def _add_sums(model: LinearModel, group: _Group) -> None:
    _clip(model, group.value, group.inputs.totals(group.start), group.above, group.below)


def _add_totals(model: LinearModel, group: _Group) -> None:
    _hold(model, group.value, group.inputs.totals(group.start))


def _add_maxima(model: LinearModel, group: _Group) -> None:
    model.at_most(group.inputs, group.value[owners_from(group.start)])
    model.at_most_largest(group.value[group.below], *group.inputs_of(group.below))


def _add_minima(model: LinearModel, group: _Group) -> None:
    _add_maxima(model, _Group(group.nodes, -group.value, -group.inputs, group.start, group.below, group.above))


def _between_conjunctions(model: LinearModel, value: SparseRows, factors: SparseRows, start: Offsets) -> None:
    """A product lies between Łukasiewicz's conjunction and the minimum, which meet if all but one factor is 0 or 1."""
    model.at_most(value[owners_from(start)], factors)
    model.at_most((factors - 1.0).totals(start) + 1.0, value)


def _add_products(model: LinearModel, group: _Group) -> None:
    _between_conjunctions(model, group.value, group.inputs, group.start)


def _above_godel(model: LinearModel, group: _Group) -> SparseRows:
    """Hold each node above Gödel's implication, and return the binaries of `x <= y`."""
    x, y = group.pair
    holds = model.is_reached(y - x)
    model.at_most(holds, group.value)
    model.at_most(y, group.value)
    return holds


def _add_godel_implications(model: LinearModel, group: _Group) -> None:
    model.at_most(group.value, group.pair[1] + _above_godel(model, group))


def _add_product_implications(model: LinearModel, group: _Group) -> None:
    x, y = group.pair
    model.at_most(group.value, y - x + 1.0 + _above_godel(model, group))


def _add_ratios(model: LinearModel, program: Program, group: _Group) -> None:
    numerator, denominator = group.pair
    unknown = unknown_denominators(program.graph)[group.nodes]
    ratio = SparseRows.stack(
        numerator[~unknown] * (1 / denominator.offset[~unknown]),
        _quotients(model, program, numerator[unknown], denominator[unknown]),
    )[np.argsort(np.argsort(unknown, kind="stable"))]
    low, high = (threshold[group.nodes] for threshold in node_thresholds(program))
    step, sloped = high <= low, high > low
    _hold(model, group.value[step], model.is_reached((ratio - low)[step]))
    argument = (ratio - low)[sloped] * (1 / (high - low)[sloped])
    _clip(model, group.value[sloped], argument, group.above[sloped], group.below[sloped])


def _quotients(model: LinearModel, program: Program, numerator: SparseRows, denominator: SparseRows) -> SparseRows:
    """Each ratio, or -1 where the denominator is 0. The ratio times each term of the denominator gets a column."""
    if not len(numerator):
        return numerator
    ratio = model.fractions(len(numerator))
    terms = _expand_totals(program, denominator)
    products = model.fractions(len(terms.index))
    factors = SparseRows.stack(ratio[owners_from(terms.start)], SparseRows.variables(terms.index))
    count = len(products)
    paired = np.arange(2 * count).reshape(2, count).T.ravel()
    _between_conjunctions(model, products, factors[paired], np.arange(0, 2 * count + 1, 2))
    _hold(model, numerator, (products * terms.coefficient).totals(terms.start) + ratio * terms.offset)
    filled = -model.is_reached(-denominator) + 1.0
    model.at_most(ratio, filled)
    return ratio + filled - 1.0


def _expand_totals(program: Program, forms: SparseRows) -> SparseRows:
    """The same forms with each TOTAL replaced by its inputs, so that they read only values in [0, 1]."""
    graph, size = program.graph, program.atoms + len(program.graph)
    table = SparseRows.stack(SparseRows.variables(np.arange(size)), graph.inputs().totals(graph.start))
    is_total = np.append(np.zeros(program.atoms, bool), graph.kind == Kind.TOTAL)
    return forms.substitute(table[np.arange(size) + len(graph) * is_total])


_ADD = {
    Kind.SUM: _add_sums,
    Kind.TOTAL: _add_totals,
    Kind.MINIMUM: _add_minima,
    Kind.MAXIMUM: _add_maxima,
    Kind.PRODUCT: _add_products,
    Kind.GODEL_IMPLIES: _add_godel_implications,
    Kind.PRODUCT_IMPLIES: _add_product_implications,
}
