"""How badly the most probable world predicts the labels, as a differentiable function of weights and thresholds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mostly.learning.examples import TrainingExample
from mostly.learning.programs import quantifier_nodes
from mostly.learning.sensitivity import Optimum
from mostly.learning.space import SearchSpace
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.graph import evaluate, extract, freeze, pull_back, value_forces
from mostly.solvers.soft.model import Convexifier

Score = Callable[[Floats, Floats], tuple[float, Floats]]
"""From labels and predictions to the summed loss and its derivative by each prediction."""

TOLERANCE = 1e-6
"""The loosest that the solves may be: a rougher loss misleads the line search."""

MARGIN = 0.005
"""The log loss reads a prediction as lying at least this far from 0 and 1."""


def log_loss(labels: Floats, predicted: Floats) -> tuple[float, Floats]:
    chance = MARGIN + (1 - 2 * MARGIN) * predicted
    loss = -(labels * np.log(chance) + (1 - labels) * np.log1p(-chance)).sum()
    return float(loss), (1 - 2 * MARGIN) * (chance - labels) / (chance * (1 - chance))


def squared_loss(labels: Floats, predicted: Floats) -> tuple[float, Floats]:
    return float(np.square(predicted - labels).sum()), 2 * (predicted - labels)


LOSSES: dict[str, Score] = {"log": log_loss, "squared": squared_loss}


class PredictionLoss:
    """The summed loss of the optimum against the labels, with its gradient. The example's quantifiers must be held."""

    def __init__(
        self, example: TrainingExample, around: Floats, space: SearchSpace, score: Score, settings: Settings
    ) -> None:
        """Nodes that are not held, which an `exists` leaves, are made convex at the atom values `around`."""
        self._space, self._settings = space, replace(settings, tolerance=min(settings.tolerance, TOLERANCE))
        part = extract(example.program, np.arange(len(example.program.rows)))
        self._program, self._around, labels = part.program, around[part.atoms], example.labels[part.atoms]
        self._labelled = np.flatnonzero(~np.isnan(labels))
        self._labels, self._held, self._score = labels[self._labelled], quantifier_nodes(self._program), score
        self._optimum: Optimum | None = None
        self._values: Floats | None = None

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        parameters = self._space.parameters(point)
        program = parameters.applied_to(self._program)
        if self._optimum is None or self._space.ramps:
            self._optimum = self._prepare(program)
        self._values = self._optimum.solve(np.append(program.penalties.weight, self._added_weights), self._settings)
        derivative = np.zeros(len(self._values))
        loss, derivative[self._labelled] = self._score(self._labels, self._values[self._labelled])
        by_weight, by_offset = self._optimum.pull_back(derivative)
        by_threshold = np.zeros_like(parameters.thresholds)
        if self._space.ramps:
            forces = value_forces(program, by_offset[: len(program.rows)])
            by_threshold = pull_back(program, self._nodes, forces)[1]
        penalty, slope = self._space.penalty(point)
        by_rule = program.penalties.rule_totals(np.arange(len(program.penalties)), by_weight[: len(program.penalties)])
        return loss + penalty, self._space.gradient(point, by_rule, by_threshold) + slope

    def _prepare(self, program: Program) -> Optimum:
        self._nodes = evaluate(program, self._around)
        frozen = freeze(program, self._held, self._nodes[program.atoms :])
        rows, size, penalties = frozen.rows, frozen.atoms, frozen.penalties
        if len(frozen.graph):
            model = Convexifier(frozen).model_at(self._around, self._settings.tolerance)
            rows, size, penalties = model.rows, model.size, model.penalties
        self._added_weights = penalties.weight[len(program.penalties) :]
        return Optimum(rows, size, penalties, self._values)
