"""The most probable world of a `soft` program. `docs/soft-quantifiers.md` describes the method.

Importing this package loads nothing that a program without quantifiers does not need. Learning finds its tools in
`rounds.freeze_quantifiers`, `model.Convexifier` and `search.solve_nearby`.
"""

from mostly.errors import MostlyError
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.convex import solve_convex
from mostly.solvers.solution import Solution

__all__ = ["METHODS", "require_method", "solve_soft"]

METHODS = ("auto", "local")


def require_method(settings: Settings) -> None:
    if settings.method not in METHODS:
        raise MostlyError(f"soft logic has no method called {settings.method!r}", remedy=f"Use {' or '.join(METHODS)}.")


def solve_soft(program: Program, settings: Settings, *, start: Solution | None = None, duals: bool = False) -> Solution:
    """Minimise a program whose weights are at least 0. With `duals`, give each row's dual variable too."""
    require_method(settings)
    if not len(program.graph):
        return solve_convex(program.rows, program.atoms, program.penalties, settings, start=start, duals=duals)
    from mostly.solvers.soft.rounds import solve_quantified

    return solve_quantified(program, settings, start, duals)
