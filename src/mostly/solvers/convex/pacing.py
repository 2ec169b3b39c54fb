"""Step sizes: a first guess from the weights, then, at each restart, from how far each row and its atoms moved.

Any positive row steps converge, provided that an atom's stiffness is the sum over its rows of
`step * norm * abs(coefficient)`, where `norm` sums the row's absolute coefficients. The method's error bound is then a
sum over rows, least where `step * norm` is the distance that the row's force must go over the distance that its atoms
must go. The last stretch stands in for both.
"""

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.hinges import KernelPenalties
from mostly.program.sparse import KernelRows
from mostly.solvers.convex.pieces import Pieces
from mostly.solvers.convex.problem import Reals, clip, limits, span
from mostly.solvers.convex.steps import State, look_ahead
from mostly.solvers.convex.working_set import Working
from mostly.solvers.native import native

HARD_SHARE = 0.3
"""A hard row's first step, relative to the weight around its atoms."""

HEAVY = 30.0
"""At first no weight counts as more than so many typical ones: a step too small soon shows, one too large does not."""

IDLE_FORCE = 0.003
IDLE_VALUE = 0.01
"""Shares of the mean squared move that are added to every row's own, as rows at rest may move next."""

LEASH = 30.0
"""A step that strays further than this factor from its usual size drags that size along."""

MOST_CHANGE = 30.0
"""The largest factor by which one restart changes a step."""

SMALLEST_STEP, LARGEST_STEP = 1e-25, 1e25


def _norm(working: Working, row: int) -> float:
    norm = 0.0
    for k in span(working.start, row):
        norm += abs(working.coefficient[k])
    return norm if norm > 0 else 1.0


@native
def weigh_rows(
    rows: KernelRows,
    rules: KernelPenalties,
    multipliers: Floats,
    working: Working,
    state: State,
    part: int,
    parts: int,
    typical: float,
) -> None:
    """Fill in the penalties, the forces and the soft rows' first steps."""
    for row in span(working.cuts, part):
        rule = rows.rule[working.origin[row]]
        weight, squared = rules.weight[rule], rules.squared[rule]
        cap, give = limits(weight, squared)
        working.limit[row] = -give if give > 0 else cap
        working.two_sided[row] = rules.two_sided[rule]
        state.forces.latest[row] = multipliers[working.origin[row]]
        scale = working.start[row + 1] - working.start[row] if squared else _norm(working, row)
        state.step[row] = state.usual_step[row] = min(weight, HEAVY * typical) / scale if weight < np.inf else 0.0


@native
def weigh_atoms(pieces: Pieces, state: State, typical: float) -> None:
    """Put the weight around each atom in place of its value, once `stiffness` holds the soft rows' share."""
    for atom in range(len(state.stiffness)):
        own = (abs(pieces.slope[pieces.start[atom]]) + abs(pieces.slope[pieces.start[atom + 1] - 2])) / 2
        state.cells[0, 2 * atom] = state.stiffness[atom] + min(own, HEAVY * typical)


@native
def pace_hard_rows(working: Working, state: State, part: int, parts: int, typical: float) -> None:
    """Give hard rows their first steps, from what `weigh_atoms` found."""
    for row in span(working.cuts, part):
        if working.limit[row] == np.inf:
            around = 0.0
            for k in span(working.start, row):
                around += state.cells[0, 2 * working.atom[k]]
            step = HARD_SHARE * (around if around > 0 else typical) / _norm(working, row) ** 2
            state.step[row] = state.usual_step[row] = step


def _atoms_move(working: Working, cells: Reals, row: int) -> tuple[float, float]:
    """The row's norm, and the mean squared move of its atoms, whose own are given in place of their values."""
    norm, moved = 1e-100, 0.0
    for k in span(working.start, row):
        norm += abs(working.coefficient[k])
        moved += abs(working.coefficient[k]) * cells[2 * working.atom[k]]
        look_ahead(working, cells, k)
    return norm, moved / norm


@native
def sum_moves(working: Working, state: State, part: int, parts: int) -> tuple[float, float, float]:
    """Weighted sums of the forces' squared moves, of the values', and of the weights."""
    forces = values = total = 0.0
    for row in span(working.cuts, part):
        usual = np.float64(state.usual_step[row])
        norm, moved = _atoms_move(working, state.cells[part], row)
        forces += np.float64(state.forces.latest[row] - state.forces.anchor[row]) ** 2 / (usual + 1e-300)
        values += usual * norm * norm * moved
        total += usual * norm * norm
    return forces, values, total


@native
def adapt_steps(working: Working, state: State, part: int, parts: int, mean_force: float, mean_value: float) -> None:
    """Move each step halfway, on a logarithmic scale, to what the last stretch suggests."""
    for row in span(working.cuts, part):
        step, usual = np.float64(state.step[row]), np.float64(state.usual_step[row])
        if step > 0:
            norm, moved = _atoms_move(working, state.cells[part], row)
            force = ((state.forces.latest[row] - state.forces.anchor[row]) / norm) ** 2
            wish = ((force + IDLE_FORCE * mean_force * usual * usual) / (moved + IDLE_VALUE * mean_value)) ** 0.5
            new = clip((step * wish) ** 0.5, step / MOST_CHANGE, step * MOST_CHANGE)
            state.step[row] = new = clip(new, SMALLEST_STEP, LARGEST_STEP)
            state.usual_step[row] = clip(usual, new / LEASH, new * LEASH)


@native
def anchor_rows(working: Working, state: State, part: int, parts: int) -> None:
    """Restart the forces from their latest values. Sum each atom's pull, and its stiffness in place of its value."""
    cells = state.cells[part]
    for place in range(len(cells)):
        cells[place] = 0
    for row in span(working.cuts, part):
        force, pace = state.forces.latest[row], state.step[row] * _norm(working, row)
        state.forces.anchor[row] = state.forces.current[row] = force
        for k in span(working.start, row):
            look_ahead(working, cells, k)
            cell, coefficient = 2 * working.atom[k], working.coefficient[k]
            cells[cell] += abs(coefficient) * pace
            cells[cell + 1] += coefficient * force
