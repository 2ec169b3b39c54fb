"""A fuzzy program is rewritten with positive weights and as few nodes as can be, solved, and judged as it was given."""

from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.program.arrays import Floats, Offsets, sum_by
from mostly.program.program import Program
from mostly.settings import SMALLEST_TOLERANCE, Settings
from mostly.solvers import reductions
from mostly.solvers.certify import allowed_gap, certify
from mostly.solvers.context import Snapshot, SolveContext
from mostly.solvers.continuous.constraints import constraints_of, linear_hard_rows
from mostly.solvers.convex import solve_convex
from mostly.solvers.fuzzy.rewards import reward_duals, without_rewards
from mostly.solvers.graph import evaluate, score
from mostly.solvers.solution import Solution

_MOST_TIGHTENINGS = 3
_ROUNDING = 1e-15  # of the constant that rewards add, which may cancel most of the bound


def solve_fuzzy(program: Program, context: SolveContext) -> Solution:
    """Minimise a program with weights of either sign."""
    simple, restore = reductions.reduce(program, reductions.FUZZY)
    settings = inner = context.settings
    values = context.points[-1] if context.start else None
    for _ in range(_MOST_TIGHTENINGS + 1):
        found = _solve_simple(simple, inner, values, bool(context.duals))
        solution = _as_given(program, simple, found, restore.constant, settings)
        if found.status != "optimal" or solution.status == "optimal" or inner.tolerance == SMALLEST_TOLERANCE:
            break
        # The constant has made the objective smaller than the one that the gap was measured against.
        wanted = float(allowed_gap(solution.objective, program.penalties, settings.tolerance))
        tolerance = min(inner.tolerance / 10, wanted / max(2 * found.objective, wanted))
        inner = replace(inner, tolerance=max(tolerance, SMALLEST_TOLERANCE))
        values = solution.values
    solution = replace(solution, conflict=restore.conflict(found.conflict))
    if settings.method == "exact" and solution.status in ("local", "limit") and len(simple.graph):
        from mostly.solvers.fuzzy.exact import branch_to_the_end

        solution = branch_to_the_end(program, settings, solution)
    if context.duals and solution.status != "infeasible":
        assert restore.origin is not None
        return replace(solution, duals=_duals(program, simple, restore.origin, settings, solution, found.duals))
    return replace(solution, duals=None)


def _solve_simple(program: Program, settings: Settings, start: Floats | None, duals: bool) -> Solution:
    if not len(program.graph):
        return solve_convex(program.rows, program.atoms, program.penalties, settings, start=start, duals=duals)
    from mostly.solvers.fuzzy.search import FuzzySearch

    with progress.task("Solving") as update, progress.showing(progress.Display()):
        if len(hard := linear_hard_rows(program)):  # the local search starts inside them, and stays there
            inside = solve_convex(program.rows.take(hard), program.atoms, program.penalties, settings, start=start)
            if inside.status == "infeasible":
                return replace(inside, conflict=tuple(hard[list(inside.conflict)].tolist()))
            start = inside.values if start is None else np.where(_read(program, hard), inside.values, start)
        context = SolveContext(settings, start=None if start is None else Snapshot(points=start[None]))
        return FuzzySearch(program, context).run(update)


def _read(program: Program, rows: Offsets) -> np.ndarray:
    return np.bincount(program.rows.take(rows).index, minlength=program.atoms) > 0


def _as_given(program: Program, simple: Program, found: Solution, constant: float, settings: Settings) -> Solution:
    """The answer to the rewritten program, with the figures and the status that it has in the given one."""
    values, tolerance = found.values, settings.tolerance
    objective, violation = score(program, values)
    if violation > tolerance and found.status in ("optimal", "local"):
        values = _repaired(simple, program, values, settings)
        objective, violation = score(program, values)
    bound = None if found.bound is None else found.bound + constant - _ROUNDING * abs(constant)
    history = tuple((step, cost + constant, low + constant, miss) for step, cost, low, miss in found.history)
    given = replace(found, values=values, objective=objective, bound=bound, violation=violation, history=history)
    return certify(given, program.penalties, settings)


def _repaired(simple: Program, program: Program, values: Floats, settings: Settings) -> Floats:
    """A hard implication was solved as `x <= y`, and jumps if that is missed by far less than the tolerance."""
    values = constraints_of(simple).project(values)
    if score(program, values)[1] <= settings.tolerance or not len(simple.graph):
        return values
    from mostly.solvers.fuzzy.starts import LocalSearch

    return LocalSearch(without_rewards(program)[0], settings).descend(values)


def _duals(
    program: Program, simple: Program, origin: Offsets, settings: Settings, solution: Solution, known: Floats | None
) -> Floats | None:
    if known is None:
        from mostly.solvers.soft.search import with_duals

        known = with_duals(simple, settings, replace(solution, duals=None)).duals
    if known is None:
        return None
    rewards = reward_duals(program, program.rows.levels(evaluate(program, solution.values)))
    return np.where(program.penalties.weight[program.rows.rule] < 0, rewards, sum_by(origin, known, len(program.rows)))
