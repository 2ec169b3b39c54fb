"""The most probable world of a `fuzzy` program. `docs/methods/fuzzy-logic.md` describes the method."""

from mostly.solvers.fuzzy.solver import solve_fuzzy

__all__ = ["solve_fuzzy"]
