"""The solver for weighted hinges over values in [0, 1]. `docs/convex-solver.md` describes the method."""

from mostly.solvers.convex.solver import ConvexSolver, solve_convex
from mostly.solvers.peers import ALONE, Peers

__all__ = ["ALONE", "ConvexSolver", "Peers", "solve_convex"]
