"""How badly the most probable world predicts the labels, as a differentiable function of weights and thresholds."""

from dataclasses import replace

import numpy as np

from mostly.learning.examples import TrainingExample
from mostly.learning.losses import LabelLoss
from mostly.learning.programs import quantifier_nodes
from mostly.learning.sensitivity import Optimum
from mostly.learning.sharing import extract_alike, learners
from mostly.learning.space import SearchSpace
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.graph import evaluate, freeze, pull_back, value_forces
from mostly.solvers.soft.model import Convexifier

TOLERANCE = 1e-6
"""The loosest that the solves may be: a rougher loss misleads the line search."""


class PredictionLoss:
    """The summed loss of the optimum against the labels, with its gradient. The example's quantifiers must be held."""

    def __init__(
        self, example: TrainingExample, around: Floats, space: SearchSpace, loss: LabelLoss, settings: Settings
    ) -> None:
        """Nodes that are not held, which an `exists` leaves, are made convex at the atom values `around`."""
        self._space = space
        self._settings = replace(settings, tolerance=min(settings.tolerance, TOLERANCE))
        self._label_loss = loss
        part = extract_alike(example.program, np.arange(len(example.program.rows)))
        example = example.within(part)
        self._program = part.program
        self._around = around[part.atoms]
        self._held = quantifier_nodes(part.program)
        self._labelled = np.flatnonzero(example.labelled)
        self._labels = example.labels[self._labelled]
        self._groups = example.groups(example.labelled)
        self._optimum: Optimum | None = None
        self._values: Floats | None = None

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        parameters = self._space.parameters(point)
        program = parameters.applied_to(self._program)
        if self._optimum is None or self._space.ramps:
            self._optimum = self._prepare(program)
        self._values = self._optimum.solve(np.append(program.penalties.weight, self._added_weights), self._settings)
        derivative = np.zeros(len(self._values))
        loss, derivative[self._labelled] = self._label_loss(self._labels, self._values[self._labelled], self._groups)
        by_weight, by_offset = self._optimum.pull_back(derivative, self._settings)
        by_threshold = np.zeros_like(parameters.thresholds)
        if self._space.ramps:
            forces = value_forces(program, by_offset[: len(program.rows)])
            by_threshold = learners().total(pull_back(program, self._nodes, forces)[1])
        penalty, slope = self._space.penalty(point)
        each = np.arange(len(program.penalties), dtype=np.int32)
        by_rule = learners().total(program.penalties.rule_totals(each, by_weight[each]))
        return loss + penalty, self._space.gradient(point, by_rule, by_threshold) + slope

    def _prepare(self, program: Program) -> Optimum:
        self._nodes = evaluate(program, self._around)
        frozen = freeze(program, self._held, self._nodes[program.atoms :])
        rows = frozen.rows
        size = frozen.atoms
        penalties = frozen.penalties
        if len(frozen.graph):
            model = Convexifier(frozen).model_at(self._around, self._settings.tolerance)
            rows = model.rows
            size = model.size
            penalties = model.penalties
        self._added_weights = penalties.weight[len(program.penalties) :]
        return Optimum(rows, size, penalties, self._values, atoms=program.atoms)
