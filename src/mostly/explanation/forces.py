"""The force of each ground rule on an atom. Positive forces push it up."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mostly.explanation.neighbours import AtomRows
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.convex import solve_convex
from mostly.solvers.methods import solve_map
from mostly.solvers.solution import Solution

_STEPS = (1e-6, 1e-4, 1e-3)  # an answer may lie this far from the kink that holds it
_ROUNDING = 1e-12
_FINE, _FINE_UP_TO = 1e-7, 100_000  # so many rows are cheap to solve again to this tolerance


def duals_of(logic: str, program: Program, solution: Solution, settings: Settings) -> Floats | None:
    """The rows' duals, where the answer is an optimum that has them.

    Any optimal duals go with any optimal values, so a second solve may find them.
    """
    settings = Settings(tolerance=settings.tolerance, threads=settings.threads, seed=settings.seed)
    if logic == "boolean" or solution.status == "limit":
        return None
    if logic == "soft" and len(program.graph):
        from mostly.solvers.soft.search import with_duals

        return with_duals(program, settings, replace(solution, duals=None)).duals
    if len(program.rows) <= _FINE_UP_TO:
        settings = replace(settings, tolerance=min(settings.tolerance, _FINE))
    elif solution.duals is not None and solution.hard_weight is None:
        return solution.duals
    if logic == "soft":
        rows, penalties = program.rows, program.penalties
        return solve_convex(rows, program.atoms, penalties, settings, start=solution.values, duals=True).duals
    if solution.method != "primal-dual":
        return None
    return solve_map(logic, program, SolveContext(settings, duals=True)).duals


def flip_forces(axis: AtomRows) -> Floats:
    """What each row saves when a Boolean atom is true and not false."""
    saved = axis.losses(0.0) - axis.losses(1.0)
    return np.multiply(axis.weights, saved, out=np.zeros(len(saved)), where=np.abs(saved) > _ROUNDING)


def continuous_forces(axis: AtomRows, duals: Floats | None) -> Floats:
    """Minus the slope of each row's cost: its dual variable, where that is known, times the slope of its level."""
    if duals is not None:
        return _balanced_slopes(axis, lambda value: -duals[axis.part.rows] * axis.levels(value))
    forces = _balanced_slopes(axis, lambda value: -axis.costs(value)[0])
    way = np.sign(forces.sum())
    blocking = axis.costs(np.clip(axis.value + way * _STEPS[-1], 0, 1))[1] > axis.costs(axis.value)[1] + 1e-9
    return np.where(blocking, -np.inf if way > 0 else np.inf, forces)


def _balanced_slopes(axis: AtomRows, gain: Callable[[float], Floats]) -> Floats:
    """At a kink every slope between the left and the right one is valid: take the mix that balances best."""
    here = gain(axis.value)
    candidates = []
    for step in _STEPS:
        ends = [end for end in (axis.value - step, axis.value + step) if 0 <= end <= 1]
        left, right = ((gain(end) - here) / (end - axis.value) for end in (ends[0], ends[-1]))
        turn = left.sum() - right.sum()
        forces = left + np.clip(left.sum() / turn if turn else 0.5, 0, 1) * (right - left)
        if abs(forces.sum()) <= 1e-3 * np.abs(forces).sum():
            return forces
        candidates.append(forces)
    return candidates[0]
