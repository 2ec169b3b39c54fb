"""Weights and thresholds that make the most probable world itself predict the labels."""

from dataclasses import replace

import numpy as np

from mostly.learning.descent import minimise
from mostly.learning.examples import Example
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters, Restraint
from mostly.learning.programs import hold_at, hold_at_evidence, quantifier_nodes, stack, without_unlabelled_components
from mostly.learning.sensitivity import Optimum
from mostly.learning.tracking import Tracker, as_inferred
from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.progress import Update
from mostly.settings import Settings
from mostly.solvers.graph import evaluate, extract, freeze, pull_back, value_forces
from mostly.solvers.soft.model import Convexifier

STEPS = 40
STAGES = 2
"""Quantifiers over targets are held still, first at the evidence and then at what the stage before infers."""

TOLERANCE = 1e-6
"""The loosest that the solves may be: a rougher loss misleads the line search."""

MARGIN = 0.005
"""The log loss reads a prediction as lying at least this far from 0 and 1."""

_REACH = 12.0  # the most by which the logarithm of a weight may change
_NARROWEST = 0.01  # a ramp keeps this share of the room above its low threshold, so that it has a slope


def learn(
    examples: list[Example], restraint: Restraint, options: Options, settings: Settings, update: Update
) -> Parameters:
    examples = [without_unlabelled_components(as_inferred(example, settings)) for example in examples]
    space = Space(restraint, options.quantifiers)
    held = [
        replace(each, program=hold_at_evidence(each.program, each.program.graph.expression >= 0)) for each in examples
    ]
    moving = any(_has_moving_nodes(example.program) for example in examples)
    starts, steps, points = space.starts(), options.steps or STEPS, [np.zeros(each.program.atoms) for each in examples]
    for stage in range(STAGES if moving else 1):
        if stage:
            found = space.parameters(starts[0])
            programs = [found.applied_to(example.program) for example in examples]
            points = [Tracker(program, settings).solve(found.weights) for program in programs]
            held = [replace(e, program=hold_at(p, x)) for e, p, x in zip(examples, programs, points, strict=True)]
        loss = PredictionLoss(stack(held), np.concatenate(points), space, options.loss, settings)
        results = [minimise(loss, start, space.bounds(), steps, settings, update) for start in starts]
        starts = [min(results, key=lambda result: result[0])[1]]
        if settings.seconds_left <= 0:
            break
    return space.parameters(starts[0])


def _has_moving_nodes(program: Program) -> bool:
    """Whether a row reads a node that reads an atom."""
    child = extract(program, np.arange(len(program.rows))).program
    return bool(((child.graph.child >= 0) & (child.graph.child < child.atoms)).any())


class Space:
    """The search's coordinates: each free weight's logarithm, then each ramp's foot and share of the room above."""

    def __init__(self, restraint: Restraint, thresholds: bool) -> None:
        self._restraint, written = restraint, restraint.written
        weights = written.weights[restraint.free]
        # A weight written as 0 has no logarithm, and starts small instead.
        self._weights = np.where(weights > 0, weights, weights.max() / 100 if weights.any() else 1.0)
        self._split, self.ramps = len(weights), len(written.thresholds) * thresholds
        low, high = written.thresholds[: self.ramps].T
        ramps = np.concatenate([low, (high - low) / np.maximum(1 - low, _NARROWEST)])
        self._origin = np.clip(np.append(np.zeros(self._split), ramps), *self.bounds())

    def bounds(self) -> tuple[Floats, Floats]:
        counts = self._split, self.ramps, self.ramps
        return np.repeat([-_REACH, 0.0, _NARROWEST], counts), np.repeat([_REACH, 1 - _NARROWEST, 1.0], counts)

    def starts(self) -> list[Floats]:
        """As written, and with the widest ramps: only the ratios on a ramp's slope pull at it."""
        widest = np.repeat([0.0, 0.0, 1.0], (self._split, self.ramps, self.ramps))
        return [self._origin] + [widest] * (not np.array_equal(widest, self._origin))

    def parameters(self, point: Floats) -> Parameters:
        low, share = point[self._split :].reshape(2, -1)
        thresholds = (
            np.column_stack([low, low + (1 - low) * share]) if self.ramps else self._restraint.written.thresholds
        )
        return Parameters(self._restraint.weights(self._weights * np.exp(point[: self._split])), thresholds)

    def gradient(self, point: Floats, by_weight: Floats, by_threshold: Floats) -> Floats:
        low, share = point[self._split :].reshape(2, -1)
        by_low, by_high = by_threshold[: self.ramps].T
        by_logarithm = by_weight[self._restraint.free] * self._weights * np.exp(point[: self._split])
        return np.concatenate([by_logarithm, by_low + by_high * (1 - share), by_high * (1 - low)])

    def penalty(self, point: Floats) -> tuple[float, Floats]:
        return self._restraint.penalty(point - self._origin)


class PredictionLoss:
    """The summed loss of the optimum against the labels, with its gradient. The example's quantifiers must be held."""

    def __init__(self, example: Example, around: Floats, space: Space, kind: str, settings: Settings) -> None:
        """Nodes that are not held, which an `exists` leaves, are made convex at the atom values `around`."""
        self._space, self._settings = space, replace(settings, tolerance=min(settings.tolerance, TOLERANCE))
        part = extract(example.program, np.arange(len(example.program.rows)))
        self._program, self._around, labels = part.program, around[part.atoms], example.labels[part.atoms]
        self._labelled = np.flatnonzero(~np.isnan(labels))
        self._labels, self._held = labels[self._labelled], quantifier_nodes(self._program)
        self._logarithmic = kind == "log" or (kind == "auto" and np.isin(self._labels, (0, 1)).all())
        self._optimum: Optimum | None = None
        self._values: Floats | None = None

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        parameters = self._space.parameters(point)
        program = parameters.applied_to(self._program)
        if self._optimum is None or self._space.ramps:
            self._optimum = self._prepare(program)
        self._values = self._optimum.solve(np.append(parameters.weights, self._added_weights), self._settings)
        derivative = np.zeros(len(self._values))
        loss, derivative[self._labelled] = self._loss(self._values[self._labelled])
        by_weight, by_offset = self._optimum.pull_back(derivative)
        by_threshold = np.zeros((0, 2))
        if self._space.ramps:
            forces = value_forces(program, by_offset[: len(program.rows)])
            by_threshold = pull_back(program, self._nodes, forces)[1]
        penalty, pull = self._space.penalty(point)
        return loss + penalty, self._space.gradient(point, by_weight[: len(program.penalties)], by_threshold) + pull

    def _prepare(self, program: Program) -> Optimum:
        self._nodes = evaluate(program, self._around)
        frozen = freeze(program, self._held, self._nodes[program.atoms :])
        rows, size, penalties = frozen.rows, frozen.atoms, frozen.penalties
        if len(frozen.graph):
            model = Convexifier(frozen).model_at(self._around, self._settings.tolerance)
            rows, size, penalties = model.rows, model.size, model.penalties
        self._added_weights = penalties.weight[len(program.penalties) :]
        return Optimum(rows, size, penalties, self._values)

    def _loss(self, predicted: Floats) -> tuple[float, Floats]:
        labels = self._labels
        if not self._logarithmic:
            return float(np.square(predicted - labels).sum()), 2 * (predicted - labels)
        chance = MARGIN + (1 - 2 * MARGIN) * predicted
        loss = -(labels * np.log(chance) + (1 - labels) * np.log1p(-chance)).sum()
        return float(loss), (1 - 2 * MARGIN) * (chance - labels) / (chance * (1 - chance))
