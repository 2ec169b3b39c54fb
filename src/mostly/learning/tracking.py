"""Following a program's optimum while its weights change."""

from dataclasses import replace

import numpy as np

from mostly.learning.examples import TrainingExample, infeasible
from mostly.learning.programs import clamp
from mostly.learning.sharing import SolverValues, for_solver
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.convex import ConvexSolver
from mostly.solvers.graph import evaluate, fold_constants, freeze
from mostly.solvers.graph.parts import hold_at_evidence
from mostly.solvers.graph.structure import unknown_denominators
from mostly.solvers.methods import solve_map
from mostly.solvers.peers import ALONE, Peers
from mostly.solvers.soft.rounds import known_values
from mostly.solvers.soft.search import solve_nearby
from mostly.solvers.solution import Solution


class WarmStartedMap:
    """Each solve starts from the last. Quantifiers get one step of descent a solve, or the rounds asked for.

    Fuzzy logic is solved afresh.
    """

    def __init__(self, program: Program, settings: Settings, peers: Peers = ALONE, logic: str = "soft") -> None:
        self._logic = logic
        program = fold_constants(program)
        program, self._seen = for_solver(program) if peers is ALONE else (program, SolverValues(peers))
        peers = self._seen.peers
        self._program = program
        self._context = SolveContext(replace(settings, method="local"), peers)
        convex = logic == "soft" and not peers.any(len(program.graph))
        self._convex = ConvexSolver(program.rows, program.atoms, program.penalties, peers) if convex else None
        self._by_rounds = settings.rounds is not None and peers.any(unknown_denominators(program).any())
        self._last: Solution | None = None

    def solve(self, weights: Floats, tolerance: float = 0.0) -> Floats:
        """A convex solve stops at this `tolerance`, if it is looser than that of the settings."""
        program = replace(self._program, penalties=self._program.penalties.reweighed(weights))
        context = self._context
        if self._convex:
            settings = replace(context.settings, tolerance=max(tolerance, context.settings.tolerance))
            found = self._convex.solve(settings, weight=program.penalties.weight)
        elif self._by_rounds or self._logic != "soft":
            found = solve_map(self._logic, program, context)
        else:
            start = self._last or first_guess(program, context.settings, context.peers)
            found = self._last = solve_nearby(program, context.inner(start), steps=1)
        if found.status == "infeasible":
            raise infeasible()
        return self._seen.whole(found.values)


def first_guess(program: Program, settings: Settings, peers: Peers = ALONE) -> Solution:
    """The optimum when every quantifier sees only its observed members."""
    frozen = freeze(program, program.graph.expression >= 0, known_values(program))
    frozen, seen = for_solver(frozen) if peers is ALONE else (frozen, SolverValues(peers))
    found = solve_map("soft", frozen, SolveContext(replace(settings, method="local"), seen.peers))
    return replace(found, values=seen.whole(found.values))


class LatentCompletion:
    """The labels, with the latent atoms at their most probable values given them."""

    def __init__(self, example: TrainingExample, settings: Settings, peers: Peers = ALONE, logic: str = "soft") -> None:
        self._example = example
        latent = peers.any(not example.labelled.all())
        self._map = WarmStartedMap(clamp(example), settings, peers, logic) if latent else None

    def solve(self, weights: Floats) -> Floats:
        if self._map is None:
            return self._example.labels
        return np.where(self._example.labelled, self._example.labels, self._map.solve(weights))


class PerceptronGradient:
    def __init__(self, example: TrainingExample, settings: Settings, peers: Peers = ALONE) -> None:
        self.program = example.program
        self._predict = WarmStartedMap(example.program, settings, peers)
        self._complete = LatentCompletion(example, settings, peers)

    def at(self, weights: Floats) -> Floats:
        """Each rule's loss at the most probable world less that at the labels, over this peer's rows."""
        predicted = self._predict.solve(weights)
        completed = self._complete.solve(weights)
        return rule_losses(self.program, predicted) - rule_losses(self.program, completed)


def as_inferred(example: TrainingExample, settings: Settings) -> TrainingExample:
    """One round never lets a quantifier with an unknown denominator see a target, so learning must not either."""
    if settings.rounds != 1:
        return example
    program = example.program
    return replace(example, program=hold_at_evidence(program, unknown_denominators(program)))


def rule_losses(program: Program, atom_values: Floats) -> Floats:
    """(rules,) Each rule's cost at weight 1."""
    rows = program.rows
    penalties = program.penalties
    return penalties.rule_totals(rows.rule, penalties.losses(rows, evaluate(program, atom_values)))
