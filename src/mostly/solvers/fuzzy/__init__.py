"""The most probable world of a `fuzzy` program. `docs/fuzzy-logic.md` describes the method."""

from mostly.solvers.fuzzy.solver import METHODS, solve_fuzzy

__all__ = ["METHODS", "solve_fuzzy"]
