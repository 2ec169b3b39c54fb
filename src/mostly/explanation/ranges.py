"""Whether other worlds, just as probable, give an atom another value."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mostly.explanation.neighbours import AtomRows, Neighbours
from mostly.program.arrays import Floats, Offsets, owners_from
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.graph import evaluate, extract, find_components
from mostly.solvers.methods import solve_map

NARROW = 2e-3
"""A range no wider than this is the solver's tolerance, not a choice."""

MOST_ROWS = 20_000
"""The size of the neighbourhood that may move with the atom."""

MOST_BOOLEAN_ROWS = 2_000
_TIE = 1e-9
_ROUNDING = 2.0**-48
_WIDEST_RANGE = 1e12  # of the costs of a linear program


class Range(NamedTuple):
    low: float
    high: float
    whole: bool
    """Whether no value outside it can be as good."""


def _cost_change(weight: Floats, before: Floats, after: Floats) -> float:
    """The change in cost from one set of rows' losses to another: 0 for a tie, and infinite if a hard row suffers."""
    hard = np.isinf(weight)
    if after[hard].sum() > before[hard].sum() + _TIE:
        return math.inf
    moved = ~hard & (weight != 0) & (after != before)
    weight = weight[moved]
    before = before[moved]
    after = after[moved]
    change = math.fsum(weight * (after - before))
    rounded = (before != np.rint(before)) | (after != np.rint(after))
    noise = _TIE * np.abs(weight).min(initial=np.inf) + _ROUNDING * np.abs(weight) @ np.where(rounded, 1 + after, 0.0)
    return change if abs(change) > noise else 0.0


def range_alone(axis: AtomRows, boolean: bool) -> Range:
    """How far the atom can move at no cost while every other atom stays."""
    here = axis.losses(axis.value)

    def ties(value: float) -> bool:
        return _cost_change(axis.weights, here, axis.losses(value)) == 0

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
    program = neighbours.program
    free = np.zeros(0, np.int64)
    rows = np.zeros(0, np.int64)
    wider = np.array([atom])
    while len(wider) > len(free) and len(more := neighbours.rows_of(wider)) <= MOST_ROWS:
        near = program.rows.take(more)
        if (near.index >= program.atoms).any() or (program.penalties.weight[near.rule] < 0).any():
            break
        free, rows = wider, more
        wider = np.union1d(wider, near.index)
    ends = _convex_range(program.rows.take(rows), program.penalties, free, atom, values) if len(rows) else None
    return Range(*ends, len(wider) == len(free)) if ends else Range(values[atom], values[atom], False)


def _convex_range(
    rows: Hinges, penalties: Penalties, free: Offsets, atom: int, values: Floats
) -> tuple[float, float] | None:
    """Optima agree on every squared distance and minimise the linear costs, so they form a face of a polytope."""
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
    bounds = np.array([(0, 1)] * len(free) + [(0, np.inf)] * int(linear.sum()))
    cost = np.concatenate([np.zeros(len(free)), weight[linear]])
    cost /= cost[cost > 0].min(initial=np.inf)
    if cost.max() > _WIDEST_RANGE or not (best := linprog(cost, lhs, rhs, bounds=bounds)).success:
        return None
    # By complementary slackness, every optimum is tight wherever this one has a dual variable.
    tight = np.flatnonzero(best.ineqlin.marginals < -_TIE)
    pinned = np.abs(best.lower.marginals + best.upper.marginals) > _TIE
    bounds[pinned] = best.x[pinned, None]
    along = np.concatenate([free == atom, np.zeros(linear.sum())])
    low, high = (linprog(way * along, lhs, rhs, lhs.tocsr()[tight], rhs[tight], bounds) for way in (1, -1))
    return (max(low.fun, 0.0) + 0.0, min(-high.fun, 1.0)) if low.success and high.success else None


def _boolean_range(program: Program, atom: int, values: Floats, settings: Settings) -> Range:
    """Solve the atom's component again with the atom held at its other value."""
    components = find_components(program)
    value = float(values[atom])
    rows = np.flatnonzero(components.of_row == components.of_atom[atom])
    if not 0 < len(rows) <= MOST_BOOLEAN_ROWS:
        return Range(value, value, False)
    part = extract(program, rows)
    near, penalties = part.program, program.penalties
    place = np.flatnonzero(part.atoms == atom).astype(np.int32)
    rule = np.array([len(penalties)], np.int32)
    flipped = Hinges(np.array([0, 1]), place, np.ones(1), np.array([value - 1]), rule)
    held = replace(near, rows=Hinges.join([near.rows, flipped]), penalties=penalties.with_rule(np.inf, two_sided=True))
    other = solve_map("boolean", held, SolveContext(Settings(tolerance=_TIE, threads=1, seed=settings.seed)))
    if other.status == "infeasible" or other.violation > _TIE:
        return Range(value, value, other.status == "infeasible")
    before, after = (penalties.losses(near.rows, evaluate(near, world)) for world in (values[part.atoms], other.values))
    change = _cost_change(penalties.weight[near.rows.rule], before, after)
    if change <= 0:
        return Range(0.0, 1.0, True)
    gap = math.inf if other.bound is None else other.objective - other.bound + _TIE * abs(other.objective)
    return Range(value, value, other.method == "elimination" or gap < change)
