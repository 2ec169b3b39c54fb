"""RATIO, of a numerator and a denominator: the quantifiers `ramp` and `count`."""

from collections.abc import Callable

import numpy as np

from mostly.program.arrays import Floats, Mask, owners_from
from mostly.program.graph import SLACK, Kind
from mostly.program.linear import LinearModel
from mostly.program.ops.base import Affine, NodeColumns, NodeGroup, NodeOp, Slopes
from mostly.program.program import Program
from mostly.program.sparse import SparseRows

_SMALL_DENOMINATOR = 1e-2  # below this a ratio is too steep to linearise


def ramp_value(ratio: float, low: float, high: float) -> float:
    """`graph.ramp` for kernels."""
    if high <= low:
        return 1.0 if ratio >= low - SLACK else 0.0
    return 0.0 if ratio <= low else 1.0 if ratio >= high else (ratio - low) / (high - low)


def ratio_value(numerator: float, denominator: float, low: float, high: float) -> float:
    return ramp_value(numerator / denominator, low, high) if denominator > SLACK else 0.0


def ramp_slopes(ratio: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """By the ratio, and by the two thresholds."""
    slope = np.divide(1.0, high - low, np.zeros(len(ratio)), where=(ratio > low) & (ratio < high))
    return slope, np.column_stack([ratio - high, low - ratio]) * (slope * slope)[:, None]


class Ratio(NodeOp):
    kind = Kind.RATIO
    piecewise_linear = affine = True

    def directions(self, group: NodeGroup) -> Floats:
        return np.tile([1.0, -1.0], len(group.nodes))

    def denominators(self, group: NodeGroup) -> Mask:
        return np.tile([False, True], len(group.nodes))

    def steps(self, group: NodeGroup) -> Mask:
        return np.greater_equal(*group.thresholds)

    def slopes(self, group: NodeGroup, inputs: Floats, values: Floats) -> Slopes:
        inverse = _inverse(inputs[1::2])
        ratio = inputs[::2] * inverse
        slope, by_threshold = ramp_slopes(ratio, *group.thresholds)
        return Slopes(np.column_stack([slope * inverse, -slope * ratio * inverse]).ravel(), by_threshold)

    def bounds(
        self, group: NodeGroup, low: Floats, high: Floats, at: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """The ratio is largest just before its denominator vanishes, and then drops to 0."""
        above_zero = np.where(self.denominators(group), np.nextafter(SLACK, 1).clip(low, high), low)
        least, most = super().bounds(group, above_zero, high, at)
        return np.where(low[1::2] <= SLACK, 0.0, least), most

    def tangent(self, group: NodeGroup, inputs: Floats, values: Floats) -> tuple[Affine, Mask]:
        denominator = inputs[1::2]
        unknown = _is_unknown(group)
        ratio = np.where(unknown, inputs[::2] / np.maximum(denominator, SLACK), 0.0)
        return _argument(group, ratio, denominator), unknown & (denominator < _SMALL_DENOMINATOR)

    def envelope(self, group: NodeGroup, lower: Floats, upper: Floats) -> tuple[Affine, Affine]:
        """With each denominator at its extremes. If it can vanish, nothing less than 1 lies above."""
        smallest, largest = group.inputs[group.first + 1].span(lower, upper)
        below, above = (_argument(group, np.zeros(len(largest)), each) for each in (largest, smallest))
        return below, Affine(above.gain, np.where(smallest <= SLACK, 2.0, above.base))

    def crossing(self, group: NodeGroup, values: Floats, lower: Floats, upper: Floats) -> Affine:
        """`N / D - r` is `(N - r D) / D`, and a larger divisor brings that nearer to 0."""
        low, high = group.thresholds
        largest = group.inputs[group.first + 1].span(lower, upper)[1]
        return _argument(group, np.where(_is_unknown(group), low + values * (high - low), 0.0), largest)

    def constrain(self, model: LinearModel, group: NodeGroup, columns: NodeColumns) -> None:
        numerator = group.inputs[group.first]
        denominator = group.inputs[group.first + 1]
        unknown = _is_unknown(group)
        ratio = SparseRows.stack(
            numerator[~unknown] * (1 / denominator.offset[~unknown]),
            _quotients(model, group.program, numerator[unknown], denominator[unknown]),
        )[np.argsort(np.argsort(unknown, kind="stable"))]
        low, high = group.thresholds
        step = self.steps(group)
        model.equate(columns.value[step], model.is_reached((ratio - low)[step]))
        argument = (ratio - low)[~step] * (1 / (high - low)[~step])
        model.clip(columns.value[~step], argument, columns.above[~step], columns.below[~step])

    def largest_argument(self, group: NodeGroup, lower: Floats, upper: Floats) -> Floats:
        most = group.inputs.span(lower, upper)[1]
        return np.where(_is_unknown(group), 1.0, most[::2] * _inverse(most[1::2]))

    def at_evidence(self, group: NodeGroup) -> Floats:
        ratio = group.program.graph.known_ratio[group.nodes]
        return np.column_stack([np.nan_to_num(ratio), ~np.isnan(ratio)]).ravel()


def _is_unknown(group: NodeGroup) -> Mask:
    return group.program.graph.child[group.positions[1::2]] >= 0


def _inverse(denominator: Floats) -> Floats:
    return np.divide(1.0, denominator, np.zeros(len(denominator)), where=denominator > SLACK)


def _argument(group: NodeGroup, ratio: Floats, denominator: Floats) -> Affine:
    """The tangent of `(numerator / denominator - low) / width`. A step has the width 1."""
    low, high = group.thresholds
    width = np.where(high > low, high - low, 1.0)
    gain = _inverse(denominator) / width
    return Affine(np.column_stack([gain, -ratio * gain]).ravel(), (ratio - low) / width)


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
    model.relax_product(products, factors[paired], np.arange(0, 2 * count + 1, 2))
    model.equate(numerator, (products * terms.coefficient).totals(terms.start) + ratio * terms.offset)
    filled = -model.is_reached(-denominator) + 1.0
    model.at_most(ratio, filled)
    return ratio + filled - 1.0


def _expand_totals(program: Program, rows: SparseRows) -> SparseRows:
    """The same rows with each TOTAL replaced by its inputs, so that they read only values in [0, 1]."""
    graph = program.graph
    size = program.atoms + len(program.graph)
    table = SparseRows.stack(SparseRows.variables(np.arange(size)), graph.inputs().totals(graph.start))
    is_total = np.append(np.zeros(program.atoms, bool), graph.kind == Kind.TOTAL)
    return rows.substitute(table[np.arange(size) + np.where(is_total, len(graph), 0)])
