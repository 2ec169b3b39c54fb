"""Following a soft program's optimum while its weights change."""

from dataclasses import replace

import numpy as np

from mostly.learning.examples import TrainingExample, infeasible
from mostly.learning.programs import clamp, hold_at_evidence
from mostly.program.arrays import Floats, sum_by
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.convex import ConvexSolver
from mostly.solvers.graph import evaluate, fold_constants, freeze
from mostly.solvers.graph.structure import unknown_denominators
from mostly.solvers.soft import solve_soft
from mostly.solvers.soft.rounds import known_values
from mostly.solvers.soft.search import solve_nearby
from mostly.solvers.solution import Solution


class Tracker:
    """Each solve starts from the last. Quantifiers get one step of descent a solve, or the rounds asked for."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self._program, self._settings = fold_constants(program), replace(settings, method="local")
        rows, convex = self._program.rows, not len(self._program.graph)
        self._convex = ConvexSolver(rows, program.atoms, program.penalties) if convex else None
        self._values: Floats | None = None

    def solve(self, weights: Floats) -> Floats:
        found = self._solve(replace(self._program, penalties=replace(self._program.penalties, weight=weights)))
        if found.status == "infeasible":
            raise infeasible()
        self._values = found.values
        return found.values

    def _solve(self, program: Program) -> Solution:
        if self._convex:
            return self._convex.solve(self._settings, weight=program.penalties.weight)
        if self._settings.rounds is not None and unknown_denominators(program.graph).any():
            return solve_soft(program, self._settings)
        if self._values is None:
            self._values = first_guess(program, self._settings)
        return solve_nearby(program, self._settings, self._values, steps=1)


def first_guess(program: Program, settings: Settings) -> Floats:
    """The optimum when every quantifier sees only its observed members."""
    frozen = freeze(program, program.graph.expression >= 0, known_values(program))
    return solve_soft(frozen, replace(settings, method="local")).values


class Completer:
    """The labels, with the latent atoms at their most probable values given them."""

    def __init__(self, example: TrainingExample, settings: Settings) -> None:
        self._example = example
        self._tracker = None if example.labelled.all() else Tracker(clamp(example), settings)

    def solve(self, weights: Floats) -> Floats:
        if self._tracker is None:
            return self._example.labels
        return np.where(self._example.labelled, self._example.labels, self._tracker.solve(weights))


def as_inferred(example: TrainingExample, settings: Settings) -> TrainingExample:
    """One round never lets a quantifier with an unknown denominator see a target, so learning must not either."""
    if settings.rounds != 1:
        return example
    program = example.program
    return replace(example, program=hold_at_evidence(program, unknown_denominators(program.graph)))


def rule_losses(program: Program, atom_values: Floats) -> Floats:
    """(rules,) Each rule's cost at weight 1."""
    rows, penalties = program.rows, program.penalties
    return sum_by(rows.rule, penalties.losses(rows, evaluate(program, atom_values)), len(penalties))
