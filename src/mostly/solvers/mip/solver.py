"""The rows' costs in a mixed-integer model, with squares approximated ever more closely from the safe side."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Mask
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.graph import evaluate, value_bounds
from mostly.solvers.graph.gap import allowed_gap
from mostly.solvers.mip.builder import MARGIN, Builder, Outcome
from mostly.solvers.mip.nodes import add_values
from mostly.solvers.solution import Solution, Status

_MOST_REFINEMENTS = 30
_FIRST_KNOTS = 5


def solve_mip(
    program: Program,
    settings: Settings,
    *,
    boolean: bool = False,
    start: Floats | None = None,
    node_limit: int | None = None,
) -> Solution:
    """The best point found and a proven bound. Weights may have either sign.

    `start` is a point to beat, near which squares are approximated from the outset. `node_limit` caps the nodes of
    branch and bound, which are reported as `iterations`. The status is `local` when the search ended with a gap, which
    takes a node that `nodes.py` only relaxes. An infeasible program's conflict is all its hard rows.
    """
    rows, penalties = program.rows, program.penalties
    knots = _farthest(program)[:, None] * np.linspace(0, 1, _FIRST_KNOTS)
    best = np.zeros(program.atoms) if start is None else start
    values = evaluate(program, best)
    objective, violation = penalties.score(rows, values)
    if start is not None:
        knots = np.column_stack([knots, penalties.distances(rows, values)])
    bound, nodes = -np.inf, 0
    status: Status = "limit"
    for _ in range(_MOST_REFINEMENTS):
        outcome = _solve_once(program, settings, boolean, knots, None if node_limit is None else node_limit - nodes)
        bound, nodes = max(bound, outcome.bound), nodes + outcome.nodes
        if outcome.values is None:
            status = "infeasible" if bound == np.inf and violation > settings.tolerance else "limit"
            break
        found = np.clip(outcome.values[: program.atoms], 0, 1)
        found = (np.round(found) if boolean else found) + 0.0  # without -0.0
        cost, broken = penalties.score(rows, evaluate(program, found))
        allowed = float(allowed_gap(cost, penalties, settings.tolerance))
        # A point below the bound leans on the tolerance for hard rows, and may sit on the wrong side of a jump.
        if violation > settings.tolerance or objective < bound - allowed:
            improves = broken <= max(violation, settings.tolerance)
        else:
            improves = broken <= settings.tolerance and cost < objective
        if improves:
            best, objective, violation = found, cost, broken
        if violation <= settings.tolerance and objective - bound <= allowed_gap(
            objective, penalties, settings.tolerance
        ):
            status = "optimal"
            break
        if not outcome.finished or (node_limit is not None and nodes >= node_limit):
            break
        distances = penalties.distances(rows, outcome.values)
        if _approximation_error(program, knots, distances) <= allowed / 4:
            status = "local" if violation <= settings.tolerance else "limit"
            break
        knots = np.column_stack([knots, distances])
    hard = np.flatnonzero(penalties.hard[rows.rule])
    blame = hard[np.argsort(-penalties.distances(rows, evaluate(program, best))[hard], kind="stable")]
    return Solution(
        status=status,
        method="mip",
        values=best,
        objective=objective,
        bound=min(bound, objective) if np.isfinite(bound) else None,
        violation=violation,
        iterations=nodes,
        conflict=tuple(blame.tolist()) if status == "infeasible" else (),
    )


def _solve_once(program: Program, settings: Settings, boolean: bool, knots: Floats, node_limit: int | None) -> Outcome:
    model = Builder()
    add_values(model, program, boolean=boolean)
    costs = _add_costs(model, program, np.sort(knots, axis=1))
    model.fractions(1)  # HiGHS does not look at the rows of a model without columns
    outcome = model.minimise(costs, gap=settings.tolerance / 4, seconds=settings.seconds_left, node_limit=node_limit)
    if boolean or not model.has_jumps:
        return outcome
    # Allow for the cost of staying a margin away from each jump, which a true optimum need not pay.
    penalties = program.penalties
    slope = np.where(penalties.hard, 0.0, np.abs(penalties.weight) * (1 + penalties.squared))[program.rows.rule]
    return replace(outcome, bound=outcome.bound - MARGIN * float(slope.sum()))


def _farthest(program: Program) -> Floats:
    """The largest distance that each row can have."""
    least, most = program.rows.span(*value_bounds(program))
    return np.maximum(most, np.where(program.penalties.two_sided[program.rows.rule], -least, 0.0)).clip(min=0.0)


def _add_costs(model: Builder, program: Program, knots: Floats) -> SparseRows:
    penalties, rule = program.penalties, program.rows.rule
    hard, level = penalties.hard[rule], program.rows
    weight, squared = np.where(hard, 0.0, penalties.weight[rule]), penalties.squared[rule] & ~hard
    mirror = level * -penalties.two_sided[rule].astype(float)  # the distance is the larger of the level and this
    distance = model.columns(np.zeros(len(rule)), np.where(hard, 0.0, knots[:, -1]))
    model.at_most(level, distance)
    model.at_most(mirror, distance)
    rewarded = np.flatnonzero(weight < 0)
    options = SparseRows.stack(level, mirror)[np.column_stack([rewarded, rewarded + len(rule)]).ravel()]
    model.at_most_largest(distance[rewarded], options, np.arange(0, len(options) + 1, 2))
    squares = _add_squares(model, distance[squared], knots[squared], weight[squared] < 0)
    return SparseRows.stack((distance * weight)[~squared], squares * weight[squared])


def _add_squares(model: Builder, distance: SparseRows, knots: Floats, rewarded: Mask) -> SparseRows:
    """Tangents at the knots lie below a square that costs, and chords between them above one that is rewarded."""
    square = model.columns(np.zeros(len(knots)), knots[:, -1] ** 2)

    def lines(rows: Mask, left: Floats, right: Floats) -> SparseRows:
        repeated = distance[np.repeat(np.flatnonzero(rows), left.shape[1])]
        return repeated * (left + right)[rows].ravel() - (left * right)[rows].ravel()

    model.at_most(lines(~rewarded, knots, knots), square[np.repeat(np.flatnonzero(~rewarded), knots.shape[1])])
    chords = lines(rewarded, knots[:, :-1], knots[:, 1:])
    model.at_most_largest(square[rewarded], chords, np.arange(0, len(chords) + 1, knots.shape[1] - 1))
    return square


def _approximation_error(program: Program, knots: Floats, distances: Floats) -> float:
    """By how much the lines through the knots understate the objective at these distances."""
    penalties, away = program.penalties, knots - distances[:, None]
    weight = np.where(penalties.squared & ~penalties.hard, penalties.weight, 0.0)[program.rows.rule]
    ahead, behind = np.where(away >= 0, away, np.inf).min(axis=1), np.where(away <= 0, -away, np.inf).min(axis=1)
    ahead = np.where(np.isfinite(ahead), ahead, 0.0)
    return float(np.abs(weight) @ np.where(weight < 0, ahead * behind, np.minimum(ahead, behind) ** 2))
