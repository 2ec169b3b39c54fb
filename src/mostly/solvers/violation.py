"""The least-violating world of a program whose hard rows conflict, by an exact penalty.

Let v be the sum of the hard rows' distances and f the objective. The answer minimises v first and f second. Both steps
are programs without hard rows, which every solver takes: v alone, then f + M v. Past some finite M the second has the
least v, so M grows until it does. A bound L on f + M v gives f >= L - M v(x) wherever v is at most v(x).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mostly.program.arrays import owners_from, sum_by
from mostly.program.program import Program
from mostly.settings import SMALLEST_TOLERANCE, Settings
from mostly.solvers.certify import allowed_gap, certify, weight_range
from mostly.solvers.graph import extract, score
from mostly.solvers.solution import Solution

Solve = Callable[[Program, Settings, Solution | None], Solution]
"""Takes a program, the settings and a starting point."""

_GROWTH = 10.0
_MOST_SOLVES = 12


def with_hard_weight(program: Program, weight: float) -> Program:
    """Each hard ground rule becomes a linear one of this weight."""
    penalties = program.penalties
    own = penalties.weight[: penalties.rules]
    return replace(program, penalties=penalties.reweighed(np.where(np.isinf(own), weight, own)))


def solve_least_violation(program: Program, settings: Settings, solve: Solve) -> Solution:
    """What `solve` gives if the hard rows can all hold."""
    settings = replace(settings, least_violation=False)
    hard = np.flatnonzero(program.hard_rows)
    if not len(hard):
        return solve(program, settings, None)
    part = extract(program, hard)
    own = program.penalties.weight[: program.penalties.rules]
    violation = replace(part.program, penalties=program.penalties.reweighed(np.isinf(own).astype(np.float64)))
    least = solve(violation, settings.with_share_of_time(0.5), None)
    lower = max(least.bound or 0.0, 0.0)
    if lower <= settings.tolerance:
        plain = solve(program, settings, None)
        if plain.status != "infeasible" and plain.violation <= settings.tolerance:
            return plain

    values = np.zeros(program.atoms)
    values[part.atoms] = least.values
    found = replace(least, values=values, duals=None)
    slack = settings.tolerance * max(least.objective, 1.0)
    weight = _first_weight(program)
    tolerance = settings.tolerance
    best = _as_given(program, replace(found, status="limit", bound=None), weight, 0.0)
    for _ in range(_MOST_SOLVES):
        found = solve(with_hard_weight(program, weight), replace(settings, tolerance=tolerance), found)
        total = score(violation, found.values[part.atoms])[0]
        if total <= least.objective + slack:
            best = _as_given(program, found, weight, total)
            if total > lower + slack:  # without a proof of the least violation, nothing bounds the answer asked for
                best = replace(best, bound=None)
            best = certify(best, program.penalties, settings, feasibility=np.inf)
            if best.bound is None or best.status == "optimal" or found.status != "optimal":
                return best
            if tolerance == SMALLEST_TOLERANCE:
                break
            # The gap was measured against f + M v, and must be small against f alone.
            wanted = float(allowed_gap(best.objective, program.penalties, settings.tolerance))
            tolerance = max(min(tolerance, wanted / max(abs(found.objective), wanted)) / 2, SMALLEST_TOLERANCE)
        else:
            weight *= _GROWTH
            found = replace(best, duals=None)
        if settings.seconds_left <= 0:
            break
    return certify(best, program.penalties, settings, feasibility=np.inf)


def _as_given(program: Program, found: Solution, weight: float, total: float) -> Solution:
    """A minimum of f + M v, where M is `weight` and v is `total`, with the figures of f alone."""
    objective, violation = score(program, found.values)
    return replace(
        found,
        objective=objective,
        bound=None if found.bound is None else found.bound - weight * total,
        violation=violation,
        hard_weight=weight,
        duals=None,
        history=(),
    )


def _first_weight(program: Program) -> float:
    """More than the weighted rows can gain from any one value. A needlessly large M slows every solver."""
    rows, penalties = program.rows, program.penalties
    slope = np.where(penalties.hard, 0.0, np.abs(penalties.weight) * np.where(penalties.squared, 2.0, 1.0))
    gain = sum_by(rows.index, slope[rows.rule][owners_from(rows.start)] * np.abs(rows.coefficient), 1)
    return 2 * max(float(gain.max()), weight_range(penalties)[1])
