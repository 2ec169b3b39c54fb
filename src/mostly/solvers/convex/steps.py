"""One iteration of the primal-dual hybrid gradient method (PDHG) of Chambolle and Pock, with diagonal step sizes.

Primal step: x = prox(x - tau * A^T y). Dual step: y = prox(y + sigma * (A (2x - x_old) + offset)). Both are reflected
and averaged with an anchor, as in Lu and Yang's restarted Halpern method. The halves meet only in `PdhgState.cells`.
"""

from typing import Any, NamedTuple

import numpy as np

from mostly.program.arrays import Floats
from mostly.solvers.convex.pieces import Pieces, prox
from mostly.solvers.convex.problem import LOOK_AHEAD, Reals, clip, portion, span
from mostly.solvers.convex.working_set import WorkingSet
from mostly.solvers.native import FirstVariant, TwoD, native, prefetch

TILE = 2048
"""Rows are stepped this many at a time, so that the arithmetic between gathering and scattering runs on vectors."""

LINE = 16
"""So many numbers in single precision fill a cache line."""

ANCHOR_DELAY = 5
"""The anchor's share of iteration k is `1 / (k + ANCHOR_DELAY)`. Halpern's own 2 makes the first steps too short."""

TINY = 1e-30
"""Smaller dual variables become 0, as denormal numbers are slow."""

ATOMS, ROWS = 1, 2


class Iterates(NamedTuple):
    """The three points that the method keeps of the primal variables, or of the dual ones."""

    anchor: Reals
    """At the last restart."""
    current: Reals
    """What the next step starts from. It may lie out of range."""
    latest: Reals
    """What the last step gave. It is in range, and is the answer so far."""


class PdhgState(NamedTuple):
    """All that changes as the iteration runs."""

    values: FirstVariant[Iterates]  # (own atoms,) always in double precision
    duals: Iterates  # (working rows,)
    inverse_step: Floats
    """(own atoms,) The inverse of each atom's step size."""
    step: Reals
    """(working rows,) Each row's step size."""
    usual_step: Reals
    """(working rows,) What the step falls back towards while its row is idle."""
    cells: TwoD[Reals]
    """(parts, 2 * atoms) For each atom, the value that a part's rows see, then their part of A^T y.

    Side by side, the two cost one cache miss.
    """


def look_ahead(working: WorkingSet, cells: Reals, entry: int | np.uint64) -> None:
    prefetch(cells, 2 * working.atom[np.uint64(entry) + np.uint64(LOOK_AHEAD)])


def _step_atoms(pieces: Pieces, state: PdhgState, part: int, parts: int, keep: float) -> float:
    anchor, current, latest = state.values
    cells = state.cells
    moved = 0.0
    for atom in portion(len(current), part, parts):
        gradient = 0.0
        for source in range(len(cells)):
            gradient += cells[source, 2 * atom + 1]
        old = current[atom]
        inverse_step = state.inverse_step[atom]
        new, pieces.current[atom] = prox(pieces, atom, old, inverse_step, gradient)
        moved += inverse_step * (new - old) * (new - old)
        latest[atom] = new
        current[atom] = keep * (2 * new - old) + (1 - keep) * anchor[atom]
        for source in range(len(cells)):
            cells[source, 2 * atom] = 2 * new - old
            cells[source, 2 * atom + 1] = 0
    return moved


def _gather_even(working: WorkingSet, cells: Reals, first: int, levels: Reals, width: int) -> None:
    start = np.int64(working.start[first])
    for row in range(len(levels)):
        level = levels.dtype.type(0)
        for place in range(width):
            k = np.uint64(start + row * width + place)
            look_ahead(working, cells, k)
            level += working.coefficient[k] * cells[2 * working.atom[k]]
        levels[row] = level


def _gather(working: WorkingSet, cells: Reals, first: int, levels: Reals) -> None:
    for row in range(len(levels)):
        level = 0.0
        for k in span(working.start, first + row):
            look_ahead(working, cells, k)
            level += working.coefficient[k] * cells[2 * working.atom[k]]
        levels[row] = level


def _load_rows(working: WorkingSet, state: PdhgState, row: int, entry: int, width: int) -> None:
    """Start loading all that `LINE` rows read."""
    prefetch(working.offset, row)
    prefetch(working.limit, row)
    prefetch(working.two_sided, row)
    prefetch(state.step, row)
    prefetch(state.duals.anchor, row)
    prefetch(state.duals.current, row)
    prefetch(state.duals.latest, row)
    for place in range(width):
        prefetch(working.atom, entry + place * LINE)
        prefetch(working.coefficient, entry + place * LINE)


def _scatter_even(working: WorkingSet, state: PdhgState, cells: Reals, first: int, duals: Reals, width: int) -> None:
    """All that this reads is in the cache, so the memory is free to deliver the next tile meanwhile."""
    start = np.int64(working.start[first])
    for row in range(len(duals)):
        if row & (LINE - 1) == 0:
            _load_rows(working, state, first + row + TILE, int(start) + (row + TILE) * width, width)
        dual = duals[row]
        for place in range(width):
            k = np.uint64(start + row * width + place)
            cells[2 * working.atom[k] + 1] += working.coefficient[k] * dual


def _scatter(working: WorkingSet, cells: Reals, first: int, duals: Reals) -> None:
    for row in range(len(duals)):
        dual = duals[row]
        if dual != 0:
            for k in span(working.start, first + row):
                cells[2 * working.atom[k] + 1] += working.coefficient[k] * dual


def _step_duals(working: WorkingSet, state: PdhgState, first: int, levels: Reals, keep: float) -> None:
    """The dual step. The levels are overwritten with the change of each dual variable."""
    anchor, current, latest = state.duals
    real: Any = levels.dtype.type
    for place in range(len(levels)):
        row = np.uint64(first + place)
        old = current[row]
        step = state.step[row]
        limit = working.limit[row]
        cap = real(np.inf) if limit < 0 else limit
        curvature = -limit if limit < 0 else real(0)
        free = (old + step * (levels[place] + working.offset[row])) / (real(1) + step * curvature)
        new = clip(free, -cap if working.two_sided[row] else real(0), cap)
        new = new if abs(new) > real(TINY) else real(0)
        latest[row] = new
        levels[place] = new - old
        current[row] = real(keep) * (new + new - old) + real(1 - keep) * anchor[row]


def _step_rows(working: WorkingSet, state: PdhgState, scratch: Reals, part: int, keep: float, measured: bool) -> float:
    cells = state.cells[part]
    last = working.cuts[part]
    moved = 0.0
    while last < working.cuts[part + 1]:
        first = last
        group = int(first >= working.ends[0]) + int(first >= working.ends[1])
        last = min(first + TILE, working.cuts[part + 1], working.ends[group])
        width = 2 + group
        levels = scratch[part, : last - first]
        duals = state.duals.current[first:last]
        if width == 2:
            _gather_even(working, cells, first, levels, 2)
        elif width == 3:
            _gather_even(working, cells, first, levels, 3)
        else:
            _gather(working, cells, first, levels)
        _step_duals(working, state, first, levels, keep)
        if width == 2:
            _scatter_even(working, state, cells, first, duals, 2)
        elif width == 3:
            _scatter_even(working, state, cells, first, duals, 3)
        else:
            _scatter(working, cells, first, duals)
        if measured:
            for row in range(len(levels)):
                moved += np.float64(levels[row]) ** 2 / (state.step[first + row] + 1e-300)
    return moved


@native
def iterate(
    working: WorkingSet,
    pieces: Pieces,
    state: PdhgState,
    scratch: TwoD[Reals],
    part: int,
    parts: int,
    halves: int,
    age: int,
    count: int,
    measured: int,
) -> float:
    """Run `halves` (ATOMS, ROWS or their sum) of `count` iterations, the first being `age` after the restart.

    Several parts must wait for each other after each half. If `measured`, gives the last iteration's squared move.
    """
    moved = 0.0
    for done in range(count):
        keep = 1 - 1 / (age + done + ANCHOR_DELAY)
        moved = 0.0
        if halves & ATOMS:
            moved += _step_atoms(pieces, state, part, parts, keep)
        if halves & ROWS:
            moved += _step_rows(working, state, scratch, part, keep, measured > 0 and done == count - 1)
    return moved
