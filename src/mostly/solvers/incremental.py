"""Incremental re-solve of a convex program around a few changed rows, with one pass over all the others.

Two small solves do it. One holds the atoms further out at their values, and lowers the objective. The other holds the
rows further out at their duals, and raises the bound. The gap between the two is proven on the whole problem.
"""

from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats, Ints, Mask, Numbers, Offsets, take_segments
from mostly.program.hinges import Hinges, KernelPenalties, Penalties, hinge_distance, hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import KernelRows
from mostly.settings import Settings
from mostly.solvers.certify import certify, weight_range
from mostly.solvers.convex import solve_convex
from mostly.solvers.convex.magnitudes import with_fixed_atoms
from mostly.solvers.convex.problem import ROUNDING, clip, conjugate, portion, span
from mostly.solvers.convex.stopping import duality_gap
from mostly.solvers.native import TwoD, native
from mostly.solvers.solution import Solution
from mostly.solvers.threads import Team

FEWEST_ROWS = 20_000
"""A smaller problem is solved whole, which is as quick and ends closer to the optimum."""

LARGEST_SHARE = 0.02
"""Of the rows: how far a re-solve may reach."""

RINGS = 2

RESERVE, FINEST = 5, 1e-5
"""Each re-solve widens the gap, so a whole solve ends this many times closer than asked, though not below FINEST."""


def solve_after_change(program: Program, start: Solution, touched: Ints, settings: Settings) -> Solution:
    """`start` was optimal before the rows around the `touched` atoms changed."""
    if start.duals is not None and len(program.rows) >= FEWEST_ROWS:
        with Team(min(settings.workers, 4)) as team:
            start = _solve_nearby(program, start, touched, settings, team)
        if start.status == "optimal":
            return start
        if settings.time_limit is None:
            settings = replace(settings, tolerance=max(settings.tolerance / RESERVE, min(settings.tolerance, FINEST)))
    return solve_convex(program.rows, program.atoms, program.penalties, settings, start=start, duals=True)


def _solve_nearby(program: Program, start: Solution, touched: Ints, settings: Settings, team: Team) -> Solution:
    """The status is `optimal` if the gap proves it. Otherwise the answer is only a start for the whole solve."""
    unproven = replace(start, status="limit")
    penalties = program.penalties
    assert start.duals is not None
    rows = program.rows.for_kernel(program.atoms)
    near, free = _neighbourhood(program, rows, touched, team)
    if not len(near):
        return unproven
    part = program.rows.take(near)
    values = start.values.copy()
    duals = start.duals.copy()
    rules = penalties.for_kernel()
    parts = team.workers
    gradients = np.zeros((parts, program.atoms))
    sums = team.run(_score.bind(rows, rules, np.append(near, len(program.rows)), values, duals, gradients), parts)
    gradient = gradients.sum(axis=0)

    local = replace(start, duals=duals[near])
    with progress.showing(progress.Display()):
        primal = _hold_values(part, penalties, free, local, settings)
        dual = _hold_duals(part, penalties, gradient, local, settings)
    if primal.status != "optimal" or dual.duals is None or dual.status != "optimal":
        return unproven
    values[free] = primal.values
    duals[near] = dual.duals[: len(near)]
    inside = part.for_kernel(program.atoms)
    sums = [*sums, _score(inside, rules, np.array([len(part)]), values, duals[near], gradient[None], 0, 1)]

    objective, bound, violation_gain, _ = np.sum(sums, axis=0).tolist()
    bound = max(bound + float(np.minimum(gradient, 0).sum()), 0.0)
    violation = max(each[3] for each in sums)
    found = replace(unproven, values=values, duals=duals, objective=objective, bound=bound, violation=violation)
    found = replace(found, iterations=0, history=((0, objective, min(bound, objective), violation),))
    return certify(found, penalties, settings, gap=duality_gap(objective, bound, violation_gain))


def _neighbourhood(program: Program, rows: KernelRows, touched: Ints, team: Team) -> tuple[Offsets, Mask]:
    """The atoms to free; and the rows that read them, with the one-atom rows of the other atoms in those."""
    most = int(LARGEST_SHARE * len(program.rows)) + 1
    near = np.zeros(0, np.int64)
    free = np.zeros(program.atoms, bool)
    wider = np.zeros(program.atoms, bool)
    found = np.empty((team.workers, most), np.int64)
    find = _find_rows.bind(rows, wider, found)

    def reading_wider(widest: int) -> Offsets:
        counts = team.run(find, team.workers, widest)
        return np.concatenate([part[: int(count)] for part, count in zip(found, counts, strict=True)])

    wider[touched] = True
    for _ in range(RINGS):
        if len(more := reading_wider(len(rows.column))) >= most:
            break
        near = more
        free = wider.copy()
        wider[rows.column[take_segments(rows.start, near)[1]]] = True
    if len(near):
        singles = reading_wider(1)
        near = np.sort(np.concatenate([near, singles[~free[rows.column[rows.start[singles]]]]]))
    return near, free


def _hold_values(part: Hinges, penalties: Penalties, free: Mask, start: Solution, settings: Settings) -> Solution:
    assert start.duals is not None
    atoms = np.flatnonzero(free)
    rows, kept = with_fixed_atoms(part, ~free, start.values)
    rows = replace(rows, index=np.searchsorted(atoms, rows.index).astype(np.int32))
    return solve_convex(rows, len(atoms), penalties, settings, start=(start.values[atoms], start.duals[kept]))


def _hold_duals(part: Hinges, penalties: Penalties, gradient: Floats, start: Solution, settings: Settings) -> Solution:
    """The other rows' term of A^T y for an atom becomes a linear row of its own, which is never below 0."""
    assert start.duals is not None
    atoms, index = np.unique(part.index, return_inverse=True)
    weight = weight_range(penalties)[1]
    slope = gradient[atoms] / weight
    size = len(atoms)
    rule = np.full(size, len(penalties), np.int32)
    held = Hinges(np.arange(size + 1), np.arange(size, dtype=np.int32), slope, np.maximum(-slope, 0), rule)
    rows = Hinges.join([replace(part, index=index.astype(np.int32)), held])
    first = start.values[atoms], np.append(start.duals, np.full(size, weight))
    return solve_convex(rows, size, penalties.with_rule(weight), settings, start=first, duals=True)


def _next_chosen(atom: Numbers, chosen: Mask, first: int, end: int) -> int:
    for k in range(np.uint64(first), np.uint64(end)):
        if chosen[atom[k]]:
            return int(np.int64(k))
    return end


@native
def _find_rows(rows: KernelRows, chosen: Mask, found: TwoD[Offsets], part: int, parts: int, widest: int) -> float:
    """How many of a part's rows read a chosen atom, up to the room in `found`.

    Scanning the entries spares it a loop a row.
    """
    count = 0
    row = len(rows.rule) * part // parts
    last = len(rows.rule) * (part + 1) // parts
    while count < found.shape[1]:
        k = _next_chosen(rows.column, chosen, rows.start[row], rows.start[last])
        if k == rows.start[last]:
            break
        reach = 1
        while row + reach < last and rows.start[row + reach] <= k:  # hits come close together
            row = row + reach
            reach = 2 * reach
        while reach > 1:
            reach //= 2
            if row + reach < last and rows.start[row + reach] <= k:
                row += reach
        found[part, count] = row
        count += rows.start[row + 1] - rows.start[row] <= widest
        row += 1
    return float(count)


@native
def _score(
    rows: KernelRows,
    rules: KernelPenalties,
    skipped: Offsets,
    values: Floats,
    duals: Floats,
    gradients: TwoD[Floats],
    part: int,
    parts: int,
) -> tuple[float, float, float, float]:
    """The convex solver's certificate, without the presolve that would cost more than the re-solve.

    `skipped` is sorted, and ends with the number of rows.
    """
    objective = bound = violation_gain = violation = 0.0
    passed = 0
    gradient = gradients[part]
    for row in portion(len(rows.rule), part, parts):
        while skipped[passed] < row:
            passed += 1
        if row == skipped[passed]:
            continue
        rule, level = rows.rule[row], rows.offset[row]
        weight = rules.weight[rule]
        squared = rules.squared[rule]
        both = rules.two_sided[rule]
        cap, curvature = conjugate(weight, squared)
        dual = clip(duals[row], -cap if both else 0.0, cap)
        size = abs(level)
        for k in span(rows.start, row):
            level += rows.coefficient[k] * values[rows.column[k]]
            gradient[rows.column[k]] += rows.coefficient[k] * dual
            size += abs(rows.coefficient[k])
        distance = hinge_distance(level, both)
        bound += dual * (rows.offset[row] - curvature * dual / 2) - ROUNDING * abs(dual) * size
        if weight == np.inf:
            violation = max(violation, distance)
            violation_gain += abs(dual) * distance
        else:
            objective += weight * hinge_loss(distance, squared)
    return objective, bound, violation_gain, violation
