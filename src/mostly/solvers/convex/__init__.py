"""The solver for weighted hinges over values in [0, 1]. `docs/methods/convex-solver.md` describes the method."""

from mostly.solvers.convex.solver import ConvexSolver, solve_convex

__all__ = ["ConvexSolver", "solve_convex"]
