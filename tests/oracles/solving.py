"""The way into a solve, for each logic, with the fields of the context as keywords."""

from functools import partial

from mostly.solvers.context import SolveContext
from mostly.solvers.methods import solve_map


def _solve(logic, program, settings, **context):
    return solve_map(logic, program, SolveContext(settings, **context))


solve_soft, solve_fuzzy, solve_boolean = (partial(_solve, logic) for logic in ("soft", "fuzzy", "boolean"))
