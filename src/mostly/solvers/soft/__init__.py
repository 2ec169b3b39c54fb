"""The most probable world of a `soft` program. `docs/methods/soft-quantifiers.md` describes the method.

Importing this package loads nothing that a program without quantifiers does not need. Learning finds its tools in
`rounds.freeze_quantifiers`, `model.Convexifier` and `search.solve_nearby`.
"""

from mostly.program.program import Program
from mostly.solvers.context import SolveContext
from mostly.solvers.convex.rows import solve_rows
from mostly.solvers.solution import Solution

__all__ = ["solve_soft"]


def solve_soft(program: Program, context: SolveContext) -> Solution:
    """Minimise a program whose weights are at least 0."""
    if context.peers.any(len(program.graph)):
        from mostly.solvers.soft.rounds import solve_quantified

        return solve_quantified(program, context)
    if context.changed is not None and isinstance(context.start, Solution) and context.settings.method == "auto":
        from mostly.solvers.incremental import solve_after_change

        return solve_after_change(program, context.start, context.changed, context.settings)
    return solve_rows(program.rows, program.atoms, program.penalties, context)
