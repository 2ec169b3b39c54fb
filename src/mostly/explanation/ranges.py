"""Whether other worlds, just as probable, give an atom another value."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mostly.explanation.neighbours import Axis, Neighbours
from mostly.program.arrays import Floats, Offsets, owners_from
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.graph import extract, find_components, score

NARROW = 2e-3
"""A range no wider than this is the solver's tolerance, not a choice."""

MOST_ROWS = 20_000
"""The size of the neighbourhood that may move with the atom."""

MOST_BOOLEAN_ROWS = 2_000
_TIE = 1e-9


class Range(NamedTuple):
    low: float
    high: float
    whole: bool
    """Whether no value outside it can be as good."""


def range_alone(axis: Axis, boolean: bool) -> Range:
    """How far the atom can move at no cost while every other atom stays."""
    cost, broken = (part.sum() for part in axis.costs(axis.value))

    def ties(value: float) -> bool:
        other_cost, other_broken = (part.sum() for part in axis.costs(value))
        return abs(other_cost - cost) <= _TIE * (1 + abs(cost)) and other_broken <= broken + _TIE

    def reach(end: float) -> float:
        good = axis.value
        if boolean or not ties(good + np.clip(end - good, -NARROW, NARROW)):
            return end if boolean and ties(end) else good
        if ties(end) and ties((good + end) / 2):
            return end
        for _ in range(20):
            middle = (good + end) / 2
            good, end = (middle, end) if ties(middle) else (good, middle)
        return good

    return Range(reach(0.0), reach(1.0), not len(axis.part.rows))


def range_with_others(neighbours: Neighbours, atom: int, values: Floats, boolean: bool, settings: Settings) -> Range:
    """The same, with the atoms around it free to follow."""
    if boolean:
        return _boolean_range(neighbours.program, atom, values, settings)
    program, free, rows = neighbours.program, np.zeros(0, np.int64), np.zeros(0, np.int64)
    wider = np.array([atom])
    while len(wider) > len(free) and len(more := neighbours.rows_of(wider)) <= MOST_ROWS:
        near = program.rows.take(more)
        if (near.index >= program.atoms).any() or (program.penalties.weight[near.rule] < 0).any():
            break
        free, rows, wider = wider, more, np.union1d(wider, near.index)
    ends = _convex_range(program.rows.take(rows), program.penalties, free, atom, values) if len(rows) else None
    return Range(*ends, len(wider) == len(free)) if ends else Range(values[atom], values[atom], False)


def _convex_range(
    rows: Hinges, penalties: Penalties, free: Offsets, atom: int, values: Floats
) -> tuple[float, float] | None:
    """Optima agree on every squared distance and on the sum of the linear costs, so they form a polytope."""
    import scipy.sparse as sp
    from scipy.optimize import linprog

    moves = np.isin(rows.index, free)
    places = owners_from(rows.start)[moves], np.searchsorted(free, rows.index[moves])
    matrix = sp.csr_array((rows.coefficient[moves], places), (len(rows), len(free)))
    offset = rows.levels(values) - matrix @ values[free]
    linear = (~penalties.squared & ~penalties.hard)[rows.rule]
    weight, both = penalties.weight[rows.rule], penalties.two_sided[rows.rule]
    room = np.where(linear, 0.0, np.where(weight > 0, penalties.distances(rows, values) + _TIE, 1e30))
    slack = -sp.eye_array(len(rows), format="csr")[:, linear]
    lhs = sp.block_array([[matrix, slack], [-matrix[both], slack[both]]])
    rhs = np.concatenate([room - offset, (room + offset)[both]])
    bounds = [(0, 1)] * len(free) + [(0, None)] * int(linear.sum())
    cost = np.concatenate([np.zeros(len(free)), weight[linear]])
    best = linprog(cost, lhs, rhs, bounds=bounds)
    if not best.success:
        return None
    scale = cost.max() or 1.0
    lhs, rhs = sp.vstack([lhs, cost[None] / scale]), np.append(rhs, best.fun / scale * (1 + _TIE) + _TIE)
    along = np.concatenate([free == atom, np.zeros(linear.sum())])
    low, high = (linprog(way * along, lhs, rhs, bounds=bounds) for way in (1, -1))
    return (max(low.fun, 0.0) + 0.0, min(-high.fun, 1.0)) if low.success and high.success else None


def _boolean_range(program: Program, atom: int, values: Floats, settings: Settings) -> Range:
    """Solve the atom's component again with the atom held at its other value."""
    from mostly.solvers.mip import solve_mip

    components, value = find_components(program), float(values[atom])
    rows = np.flatnonzero(components.of_row == components.of_atom[atom])
    if not 0 < len(rows) <= MOST_BOOLEAN_ROWS:
        return Range(value, value, False)
    part = extract(program, rows)
    cost, penalties = score(part.program, values[part.atoms])[0], program.penalties
    place, rule = np.flatnonzero(part.atoms == atom).astype(np.int32), np.array([len(penalties)], np.int32)
    flipped = Hinges(np.array([0, 1]), place, np.ones(1), np.array([value - 1]), rule)
    held = penalties.with_rule(np.inf, two_sided=True)
    other = solve_mip(
        replace(part.program, rows=Hinges.join([part.program.rows, flipped]), penalties=held),
        Settings(tolerance=1e-9, seed=settings.seed),
        boolean=True,
        node_limit=2000,
    )
    tie = 1e-7 * (1 + abs(cost))
    if other.status != "infeasible" and other.violation <= _TIE and other.objective <= cost + tie:
        return Range(0.0, 1.0, True)
    return Range(value, value, other.status == "infeasible" or (other.bound is not None and other.bound > cost + tie))
