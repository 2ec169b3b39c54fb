"""Block coordinate ascent on the dual of `decomposition.py`, smoothed by a temperature.

A *block* is a ground rule, and costs at least as much as the cheapest of its cases. A case is a sum of hinges, so its
dual variables give an affine function that lies below it. That function is shared out over the block's *edges*, one for
each variable that it reads. The *message* along an edge is the least share over the cases. Whatever the dual variables
and the shares, a block's messages add up to no more than its cost.
"""

import math
from typing import NamedTuple

from mostly.program.arrays import Floats, Ints, Offsets
from mostly.program.hinges import KernelPenalties
from mostly.program.sparse import KernelRows
from mostly.solvers.convex.problem import ROUNDING
from mostly.solvers.native import TwoD, native

_NEGLIGIBLE = 8.0  # temperatures above the minimum, from which a term of a soft minimum is left out
_LEAST_GAIN = 0.02  # temperatures that a step must promise
_TRUST = 3.0  # a trust radius becomes the last step times this if that gained, and divided by this if not


class Beliefs(NamedTuple):
    """For each variable, a function given at knots: its own cost plus the messages that it gets."""

    start: Offsets  # (variables + 1,)
    knot: Floats
    value: Floats


class Disjunctions(NamedTuple):
    edge_start: Offsets  # (blocks + 1,)
    variable: Ints  # (edges,)
    message_start: Offsets  # (edges + 1,)
    message: Floats
    """At the knots of the edge's variable."""
    case_start: Offsets  # (blocks + 1,)
    row_start: Offsets  # (cases + 1,)
    defined: Ints  # (blocks,) the variable that the block is the epigraph row of, or -1
    cell: TwoD[Offsets]  # (cases, 2) the first knot of that variable that the case covers, and the end
    rows: KernelRows
    """Their columns count the edges of their own block."""
    rules: KernelPenalties
    dual: Floats  # (rows,)
    radius: Floats  # (rows,) the longest step of the dual variable
    temperature: Floats  # (blocks,)


class CaseMinima(NamedTuple):
    """For the block in hand, by case and edge. The last case is for a step on trial."""

    slope: TwoD[Floats]
    least: TwoD[Floats]
    """The soft minimum over the knots of the belief without this block's message, plus `slope` times the knot."""
    mean: TwoD[Floats]
    variance: TwoD[Floats]
    """Of the knots, as that minimum weighs them."""
    value: Floats  # (cases,) the dual function
    share: Floats  # (cases,) at one knot


def _intercept(rows: KernelRows, rules: KernelPenalties, row: int, dual: float) -> float:
    """A row costs at least this plus `dual` times its level without the offset."""
    rule = rows.rule[row]
    return float(dual * (rows.offset[row] - (dual / (4.0 * rules.weight[rule]) if rules.squared[rule] else 0.0)))


def _rounding(rows: KernelRows, rules: KernelPenalties, row: int, dual: float) -> float:
    """What rounding can add to the row's affine minorant."""
    size = abs(rows.offset[row])
    for k in range(rows.start[row], rows.start[row + 1]):
        size += abs(rows.coefficient[k])
    return float(ROUNDING * (abs(dual) * size + abs(_intercept(rows, rules, row, dual))))


@native
def add_tangents(
    rows: KernelRows, rules: KernelPenalties, points: TwoD[Floats], slope: TwoD[Floats], intercept: TwoD[Floats]
) -> None:
    """For weighted rows over one variable each, add the lines that touch their costs at that variable's points."""
    for row in range(len(rows.offset)):
        rule = rows.rule[row]
        variable = rows.column[rows.start[row]]
        coefficient = rows.coefficient[rows.start[row]]
        for k in range(points.shape[1]):
            level = rows.offset[row] + coefficient * points[variable, k]
            if level > 0.0 or (level < 0.0 and rules.two_sided[rule]):
                dual = rules.weight[rule] * (2.0 * level if rules.squared[rule] else math.copysign(1.0, level))
                slope[variable, k] += dual * coefficient
                intercept[variable, k] += _intercept(rows, rules, row, dual) - _rounding(rows, rules, row, dual)


def _knots(beliefs: Beliefs, blocks: Disjunctions, block: int, case: int, edge: int) -> tuple[int, int]:
    """The first knot of the edge's variable that the case covers, and the end."""
    variable = blocks.variable[blocks.edge_start[block] + edge]
    if variable == blocks.defined[block]:
        return blocks.cell[blocks.case_start[block] + case, 0], blocks.cell[blocks.case_start[block] + case, 1]
    return beliefs.start[variable], beliefs.start[variable + 1]


def _minimise(
    beliefs: Beliefs, knots: tuple[int, int], minima: CaseMinima, case: int, edge: int, temperature: float
) -> None:
    slope = minima.slope[case, edge]
    least = math.inf
    for k in range(knots[0], knots[1]):
        least = min(least, beliefs.value[k] + slope * beliefs.knot[k])
    mass = 0.0
    first = 0.0
    second = 0.0
    for k in range(knots[0], knots[1]):
        knot = beliefs.knot[k]
        excess = beliefs.value[k] + slope * knot - least
        if excess <= _NEGLIGIBLE * temperature:
            weight = math.exp(-excess / temperature) if excess > 0.0 else 1.0
            mass += weight
            first += weight * knot
            second += weight * knot * knot
    mean = first / mass
    minima.least[case, edge] = least - temperature * math.log(mass) if mass > 1.0 else least
    minima.mean[case, edge] = mean
    minima.variance[case, edge] = max(second / mass - mean * mean, 0.0)


def _evaluate(
    beliefs: Beliefs, blocks: Disjunctions, minima: CaseMinima, block: int, case: int, temperature: float
) -> None:
    rows = blocks.rows
    edges = blocks.edge_start[block + 1] - blocks.edge_start[block]
    number = blocks.case_start[block] + case
    value = 0.0
    for edge in range(edges):
        minima.slope[case, edge] = 0.0
    for row in range(blocks.row_start[number], blocks.row_start[number + 1]):
        value += _intercept(rows, blocks.rules, row, blocks.dual[row])
        for k in range(rows.start[row], rows.start[row + 1]):
            minima.slope[case, rows.column[k]] += blocks.dual[row] * rows.coefficient[k]
    for edge in range(edges):
        _minimise(beliefs, _knots(beliefs, blocks, block, case, edge), minima, case, edge, temperature)
        value += minima.least[case, edge]
    minima.value[case] = value


def _step(
    beliefs: Beliefs, blocks: Disjunctions, minima: CaseMinima, block: int, case: int, row: int, temperature: float
) -> None:
    """A damped Newton step of one dual variable, which is kept if the case's value rises."""
    rows = blocks.rows
    rules = blocks.rules
    rule = rows.rule[row]
    dual = blocks.dual[row]
    curvature = 0.5 / rules.weight[rule] if rules.squared[rule] else 0.0
    gradient = rows.offset[row] - curvature * dual
    size = abs(rows.offset[row])
    for k in range(rows.start[row], rows.start[row + 1]):
        gradient += rows.coefficient[k] * minima.mean[case, rows.column[k]]
        curvature += rows.coefficient[k] ** 2 * minima.variance[case, rows.column[k]] / temperature
        size += abs(rows.coefficient[k])
    if gradient == 0.0:
        return
    largest = math.inf if rules.squared[rule] else rules.weight[rule]
    radius = max(blocks.radius[row], _TRUST * temperature / size)
    moved = dual + gradient / (curvature + abs(gradient) / radius)
    moved = min(max(moved, -largest if rules.two_sided[rule] else 0.0), largest)
    step = moved - dual
    if step * gradient <= _LEAST_GAIN * temperature:
        blocks.radius[row] = max(blocks.radius[row], _TRUST * abs(step))
        return
    trial = len(minima.value) - 1
    gain = _intercept(rows, rules, row, moved) - _intercept(rows, rules, row, dual)
    for k in range(rows.start[row], rows.start[row + 1]):
        edge = rows.column[k]
        minima.slope[trial, edge] = minima.slope[case, edge] + step * rows.coefficient[k]
        _minimise(beliefs, _knots(beliefs, blocks, block, case, edge), minima, trial, edge, temperature)
        gain += minima.least[trial, edge] - minima.least[case, edge]
    blocks.radius[row] = abs(step) * (_TRUST if gain > 0.0 else 1.0 / _TRUST)
    if gain > 0.0:
        blocks.dual[row] = moved
        minima.value[case] += gain
        for k in range(rows.start[row], rows.start[row + 1]):
            edge = rows.column[k]
            minima.slope[case, edge] = minima.slope[trial, edge]
            minima.least[case, edge] = minima.least[trial, edge]
            minima.mean[case, edge] = minima.mean[trial, edge]
            minima.variance[case, edge] = minima.variance[trial, edge]


def _allow_for_rounding(blocks: Disjunctions, minima: CaseMinima, block: int, case: int) -> None:
    edges = blocks.edge_start[block + 1] - blocks.edge_start[block]
    number = blocks.case_start[block] + case
    allowance = 0.0
    for row in range(blocks.row_start[number], blocks.row_start[number + 1]):
        allowance += _rounding(blocks.rows, blocks.rules, row, blocks.dual[row])
    for edge in range(edges):
        allowance += ROUNDING * abs(minima.least[case, edge])
    minima.value[case] -= (edges + 1) * allowance


def _send(beliefs: Beliefs, blocks: Disjunctions, minima: CaseMinima, block: int, temperature: float) -> None:
    """The best shares leave each edge an equal part of each case's value, as in the star update of MPLP."""
    first_edge = blocks.edge_start[block]
    edges = blocks.edge_start[block + 1] - first_edge
    cases = blocks.case_start[block + 1] - blocks.case_start[block]
    for edge in range(edges):
        for case in range(cases):
            minima.least[case, edge] = minima.value[case] / edges - minima.least[case, edge]
        variable = blocks.variable[first_edge + edge]
        place = blocks.message_start[first_edge + edge] - beliefs.start[variable]
        for k in range(beliefs.start[variable], beliefs.start[variable + 1]):
            least = math.inf
            mass = 0.0
            for case in range(cases):
                share = minima.least[case, edge] + minima.slope[case, edge] * beliefs.knot[k]
                if variable == blocks.defined[block]:
                    number = blocks.case_start[block] + case
                    share = share if blocks.cell[number, 0] <= k < blocks.cell[number, 1] else math.inf
                minima.share[case] = share
                least = min(least, share)
            for case in range(cases if cases > 1 else 0):
                excess = minima.share[case] - least
                if excess <= _NEGLIGIBLE * temperature:
                    mass += math.exp(-excess / temperature) if excess > 0.0 else 1.0
            message = least - temperature * math.log(mass) if mass > 1.0 else least
            blocks.message[place + k] = message
            beliefs.value[k] += message


@native
def update_blocks(beliefs: Beliefs, blocks: Disjunctions, minima: CaseMinima, order: Offsets, heat: float) -> None:
    """In this order, at `heat` times their temperatures. At 0 only the messages change, and allow for rounding."""
    for block in order:
        temperature = heat * blocks.temperature[block]
        edges = blocks.edge_start[block + 1] - blocks.edge_start[block]
        cases = blocks.case_start[block + 1] - blocks.case_start[block]
        for edge in range(blocks.edge_start[block], blocks.edge_start[block + 1]):
            variable = blocks.variable[edge]
            place = blocks.message_start[edge] - beliefs.start[variable]
            for k in range(beliefs.start[variable], beliefs.start[variable + 1]):
                beliefs.value[k] -= blocks.message[place + k]
        cheapest = math.inf
        for case in range(cases):
            _evaluate(beliefs, blocks, minima, block, case, temperature)
            cheapest = min(cheapest, minima.value[case])
        for case in range(cases):
            number = blocks.case_start[block] + case
            if temperature == 0.0:
                _allow_for_rounding(blocks, minima, block, case)
            elif minima.value[case] - cheapest <= _NEGLIGIBLE * temperature * edges:
                for row in range(blocks.row_start[number], blocks.row_start[number + 1]):
                    _step(beliefs, blocks, minima, block, case, row, temperature)
        _send(beliefs, blocks, minima, block, temperature)
