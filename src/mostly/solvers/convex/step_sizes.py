"""Step sizes: a first guess from the weights, then, at each restart, from how far each row and its atoms moved.

Any positive row steps converge, provided that an atom's inverse step is the sum over its rows of
`step * norm * abs(coefficient)`, where `norm` sums the row's absolute coefficients. The method's error bound is then a
sum over rows, least where `step * norm` is the distance that the row's dual must go over the distance that its atoms
must go. The last stretch stands in for both.
"""

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.hinges import KernelPenalties
from mostly.program.sparse import KernelRows
from mostly.solvers.convex.pieces import Pieces
from mostly.solvers.convex.problem import Reals, clip, conjugate, span
from mostly.solvers.convex.steps import PdhgState, look_ahead
from mostly.solvers.convex.working_set import WorkingSet
from mostly.solvers.native import native

HARD_SHARE = 0.3
"""A hard row's first step, relative to the weight around its atoms."""

HEAVY = 30.0
"""At first no weight counts as more than so many typical ones: a step too small soon shows, one too large does not."""

IDLE_DUAL = 0.003
IDLE_VALUE = 0.01
"""Shares of the mean squared move that are added to every row's own, as rows at rest may move next."""

MOST_DRIFT = 30.0
"""A row's usual step is kept within this factor of its step."""

MOST_CHANGE = 30.0
"""The largest factor by which one restart changes a step."""

SMALLEST_STEP, LARGEST_STEP = 1e-25, 1e25


def _norm(working: WorkingSet, row: int) -> float:
    norm = 0.0
    for k in span(working.start, row):
        norm += abs(working.coefficient[k])
    return norm if norm > 0 else 1.0


@native
def set_penalties(
    rows: KernelRows,
    rules: KernelPenalties,
    duals: Floats,
    working: WorkingSet,
    state: PdhgState,
    part: int,
    parts: int,
    typical: float,
) -> None:
    """Fill in the penalties, the duals and the soft rows' first steps."""
    for row in span(working.cuts, part):
        rule = rows.rule[working.origin[row]]
        weight, squared = rules.weight[rule], rules.squared[rule]
        cap, curvature = conjugate(weight, squared)
        working.limit[row] = -curvature if curvature > 0 else cap
        working.two_sided[row] = rules.two_sided[rule]
        state.duals.latest[row] = duals[working.origin[row]]
        scale = working.start[row + 1] - working.start[row] if squared else _norm(working, row)
        state.step[row] = state.usual_step[row] = min(weight, HEAVY * typical) / scale if weight < np.inf else 0.0


@native
def sum_weights(pieces: Pieces, state: PdhgState, typical: float) -> None:
    """Put the weight around each atom in place of its value, once `inverse_step` holds the soft rows' share."""
    for atom in range(len(state.inverse_step)):
        own = (abs(pieces.slope[pieces.start[atom]]) + abs(pieces.slope[pieces.start[atom + 1] - 2])) / 2
        state.cells[0, 2 * atom] = state.inverse_step[atom] + min(own, HEAVY * typical)


@native
def set_hard_steps(working: WorkingSet, state: PdhgState, part: int, parts: int, typical: float) -> None:
    """Give hard rows their first steps, from what `sum_weights` found."""
    for row in span(working.cuts, part):
        if working.limit[row] == np.inf:
            around = 0.0
            for k in span(working.start, row):
                around += state.cells[0, 2 * working.atom[k]]
            step = HARD_SHARE * (around if around > 0 else typical) / _norm(working, row) ** 2
            state.step[row] = state.usual_step[row] = step


def _atoms_move(working: WorkingSet, cells: Reals, row: int) -> tuple[float, float]:
    """The row's norm, and the mean squared move of its atoms, whose own are given in place of their values."""
    norm, moved = 1e-100, 0.0
    for k in span(working.start, row):
        norm += abs(working.coefficient[k])
        moved += abs(working.coefficient[k]) * cells[2 * working.atom[k]]
        look_ahead(working, cells, k)
    return norm, moved / norm


@native
def sum_moves(working: WorkingSet, state: PdhgState, part: int, parts: int) -> tuple[float, float, float]:
    """Weighted sums of the duals' squared moves, of the values', and of the weights."""
    duals = values = total = 0.0
    for row in span(working.cuts, part):
        usual = np.float64(state.usual_step[row])
        norm, moved = _atoms_move(working, state.cells[part], row)
        duals += np.float64(state.duals.latest[row] - state.duals.anchor[row]) ** 2 / (usual + 1e-300)
        values += usual * norm * norm * moved
        total += usual * norm * norm
    return duals, values, total


@native
def adapt_steps(
    working: WorkingSet, state: PdhgState, part: int, parts: int, mean_dual: float, mean_value: float
) -> None:
    """Move each step halfway, on a logarithmic scale, to what the last stretch suggests."""
    for row in span(working.cuts, part):
        step, usual = np.float64(state.step[row]), np.float64(state.usual_step[row])
        if step > 0:
            norm, moved = _atoms_move(working, state.cells[part], row)
            dual = ((state.duals.latest[row] - state.duals.anchor[row]) / norm) ** 2
            ideal = ((dual + IDLE_DUAL * mean_dual * usual * usual) / (moved + IDLE_VALUE * mean_value)) ** 0.5
            new = clip((step * ideal) ** 0.5, step / MOST_CHANGE, step * MOST_CHANGE)
            state.step[row] = new = clip(new, SMALLEST_STEP, LARGEST_STEP)
            state.usual_step[row] = clip(usual, new / MOST_DRIFT, new * MOST_DRIFT)


@native
def anchor_rows(working: WorkingSet, state: PdhgState, part: int, parts: int) -> None:
    """Restart the duals from their latest values. Sum A^T y, and each atom's inverse step in place of its value."""
    cells = state.cells[part]
    for place in range(len(cells)):
        cells[place] = 0
    for row in span(working.cuts, part):
        dual = state.duals.latest[row]
        share = state.step[row] * _norm(working, row)
        state.duals.anchor[row] = state.duals.current[row] = dual
        for k in span(working.start, row):
            look_ahead(working, cells, k)
            cell = 2 * working.atom[k]
            coefficient = working.coefficient[k]
            cells[cell] += abs(coefficient) * share
            cells[cell + 1] += coefficient * dual
