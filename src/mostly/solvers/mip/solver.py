"""The rows' costs in a mixed-integer model, with squares approximated ever more closely from the safe side."""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Mask
from mostly.program.linear import MARGIN, LinearModel
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.settings import Settings
from mostly.solvers.certify import FLOOR, allowed_gap, certify, weight_range
from mostly.solvers.graph import evaluate, score
from mostly.solvers.highs import Outcome, minimise
from mostly.solvers.mip.model import add_distances, feasible_set, weighted_rows
from mostly.solvers.solution import Solution

_MOST_REFINEMENTS = 30
_FIRST_KNOTS = 5
_SAME_SCALE = 4.0  # a run is repeated in another unit of cost if the objective has changed by more than this factor
_SNAP = 1e-9  # an atom this near to 0 or 1 is put there: under a heavy weight the difference could outweigh all else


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
    takes a node that is not piecewise linear. An infeasible program's conflict is all its hard rows.
    """
    weighted = weighted_rows(program)
    tolerance = settings.tolerance
    best = _at_point(program, np.zeros(program.atoms) if start is None else start)
    knots = [] if start is None else [weighted.penalties.distances(weighted.rows, evaluate(program, start))]
    bound = -np.inf
    nodes = 0
    ended = False
    for _ in range(_MOST_REFINEMENTS):
        expected = _expected_cost(program, best, tolerance)
        left = None if node_limit is None else node_limit - nodes
        outcome, all_knots = _solve_once(program, weighted, settings, boolean, knots, expected, left)
        bound = max(bound, outcome.bound)
        nodes += outcome.nodes
        if outcome.values is None:
            break
        found = _at_point(program, _snapped(outcome.values[: program.atoms], boolean))
        allowed = float(allowed_gap(found.objective, program.penalties, tolerance))
        # A point below the bound breaks hard rows within the tolerance, and may sit on the wrong side of a jump.
        if best.violation > tolerance or best.objective < bound - allowed:
            best = found if found.violation <= max(best.violation, tolerance) else best
        elif found.violation <= tolerance and found.objective < best.objective:
            best = found
        if certify(replace(best, bound=bound), program.penalties, settings).status == "optimal":
            break
        if not outcome.finished or (node_limit is not None and nodes >= node_limit):
            break
        knots.append(weighted.penalties.distances(weighted.rows, outcome.values))
        same_scale = 1 / _SAME_SCALE <= abs(_expected_cost(program, best, tolerance) / expected) <= _SAME_SCALE
        if ended := same_scale and _approximation_error(weighted, all_knots, knots[-1]) <= allowed / 4:
            break
    if bound == np.inf and best.violation > tolerance:
        return replace(
            best, status="infeasible", iterations=nodes, conflict=_hard_rows_by_distance(program, best.values)
        )
    best = replace(best, bound=bound if bound < np.inf else None, iterations=nodes)
    return certify(best if ended else replace(best, status="limit", reason="iterations"), program.penalties, settings)


def _at_point(program: Program, values: Floats) -> Solution:
    objective, violation = score(program, values)
    return Solution(status="local", method="mip", values=values, objective=objective, bound=None, violation=violation)


def _snapped(values: Floats, boolean: bool) -> Floats:
    ends = np.round(values)
    return np.where(boolean or np.abs(values - ends) <= _SNAP, ends, values).clip(0, 1) + 0.0  # without -0.0


def _expected_cost(program: Program, best: Solution, tolerance: float) -> float:
    """A guess at the optimum, which the gap is measured against. The cost of an infeasible point tells nothing."""
    lightest, heaviest = weight_range(program.penalties)
    if best.violation > tolerance:
        return heaviest
    return best.objective if abs(best.objective) > FLOOR * lightest else FLOOR * lightest


def _hard_rows_by_distance(program: Program, values: Floats) -> tuple[int, ...]:
    hard = np.flatnonzero(program.hard_rows)
    distances = program.penalties.distances(program.rows.take(hard), evaluate(program, values))
    return tuple(hard[np.argsort(-distances, kind="stable")].tolist())


def _solve_once(
    program: Program,
    weighted: Program,
    settings: Settings,
    boolean: bool,
    further_knots: list[Floats],
    expected: float,
    node_limit: int | None,
) -> tuple[Outcome, Floats]:
    """Also gives the (rows, knots) distances at which the squares were exact."""
    model = feasible_set(program, boolean=boolean)
    weight, squared = weighted.penalties.weight, weighted.penalties.squared
    distance = add_distances(model, weighted)
    farthest = model.span(distance)[1][:, None]
    knots = np.sort(np.column_stack([farthest * np.linspace(0, 1, _FIRST_KNOTS), *further_knots]).clip(0, farthest))
    squares = _add_squares(model, distance[squared], knots[squared], weight[squared] < 0)
    costs = SparseRows.stack((distance * weight)[~squared], squares * weight[squared])
    model.fractions(1)  # HiGHS does not look at the rows of a model without columns
    gap = settings.tolerance / 4
    outcome = minimise(model, costs, expected=expected, gap=gap, seconds=settings.seconds_left, node_limit=node_limit)
    if boolean or not model.has_jumps:
        return outcome, knots
    # Allow for the cost of staying a margin away from each jump, which a true optimum need not pay.
    slope = np.abs(weight) * np.where(squared, 2.0, 1.0)
    return replace(outcome, bound=outcome.bound - MARGIN * float(slope.sum())), knots


def _add_squares(model: LinearModel, distance: SparseRows, knots: Floats, rewarded: Mask) -> SparseRows:
    """Tangents at the knots lie below a square that costs, and chords between them above one that is rewarded."""
    square = model.columns(np.zeros(len(knots)), knots[:, -1] ** 2)

    def lines(rows: Mask, left: Floats, right: Floats) -> SparseRows:
        repeated = distance[np.repeat(np.flatnonzero(rows), left.shape[1])]
        return repeated * (left + right)[rows].ravel() - (left * right)[rows].ravel()

    model.at_most(lines(~rewarded, knots, knots), square[np.repeat(np.flatnonzero(~rewarded), knots.shape[1])])
    chords = lines(rewarded, knots[:, :-1], knots[:, 1:])
    model.at_most_largest(square[rewarded], chords, np.arange(0, len(chords) + 1, knots.shape[1] - 1))
    return square


def _approximation_error(weighted: Program, knots: Floats, distances: Floats) -> float:
    """By how much the lines through the knots understate the objective at these distances."""
    away = knots - distances[:, None]
    weight = np.where(weighted.penalties.squared, weighted.penalties.weight, 0.0)
    ahead = np.where(away >= 0, away, np.inf).min(axis=1)
    behind = np.where(away <= 0, -away, np.inf).min(axis=1)
    ahead = np.where(np.isfinite(ahead), ahead, 0.0)
    return float(np.abs(weight) @ np.where(weight < 0, ahead * behind, np.minimum(ahead, behind) ** 2))
