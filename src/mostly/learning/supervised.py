"""Weights and thresholds that make the most probable world itself predict the labels.

The gradient holds each quantifier's members still. That is exact when they are all observed. Otherwise a rule can also
be met by changing those members, which the gradient does not see, so the candidates are compared by real inference.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mostly.learning.context import FitContext, OutOfBudget
from mostly.learning.examples import TrainingExample
from mostly.learning.losses import LOSSES
from mostly.learning.options import Options
from mostly.learning.parameters import Parameters
from mostly.learning.prediction import PredictionLoss
from mostly.learning.programs import hold_at, stack
from mostly.learning.runaway import outgrown
from mostly.learning.scoring import task_metric
from mostly.learning.sharing import anywhere, learners
from mostly.learning.space import SearchSpace
from mostly.learning.tracking import WarmStartedMap, first_guess
from mostly.program.arrays import Floats, Mask, owners_from
from mostly.program.program import Program
from mostly.solvers.graph.bounds import largest_thresholds
from mostly.solvers.graph.parts import hold_at_evidence
from mostly.solvers.graph.structure import dependants

STEPS = 50

_FEWEST_JUDGED = 500  # labels in the first example, which judges the rules: on a handful, chance would
_MOST_SUSPECTS = 30  # each costs an inference, so only those that gained the most weight are tried
_DEMOTION = 5.0  # how far the logarithm of a weight drops when inference does better without the rule


def learn(examples: list[TrainingExample], context: FitContext) -> Parameters:
    prior = context.prior
    enough = 1 + int(np.searchsorted(np.cumsum([each.labelled.sum() for each in examples]), _FEWEST_JUDGED))
    examples[:enough] = [stack(examples[:enough])] if enough > 1 else examples[:1]
    grounded = np.concatenate([example.program.graph.expression for example in examples])
    tuned = anywhere(np.isin(np.arange(len(prior.written.thresholds)), grounded)) & context.options.quantifiers
    if not (prior.free.any() or tuned.any()):
        return prior.written
    largest: Floats | float = 1.0
    if tuned.any():
        largest = np.max(learners().gather([largest_thresholds(each.program) for each in examples]), axis=(0, 1))
    search = _SupervisedFit(examples, SearchSpace(prior, tuned, largest), context)
    point = search.fit_to_evidence()
    moving = anywhere(np.logical_or.reduce([_rules_with_moving_nodes(example.program) for example in examples]))
    if moving.any() and context.has_time:
        point = search.fit_to_inference(point, moving[prior.free])
    found = search.space.parameters(point)
    learned = found.weights[prior.free]
    return prior.fitted(learned, outgrown(prior.written.weights, learned), found.thresholds)


def _loss_name(examples: list[TrainingExample], options: Options) -> str:
    if options.loss != "auto":
        return options.loss
    metric = task_metric(examples, options.metric)
    if metric == "categorical_accuracy":
        return "categorical"
    crisp = all(np.isin(each.labels[each.labelled], (0, 1)).all() for each in examples)
    return "log" if crisp and metric not in ("mse", "mae") else "squared"


class _Trial(NamedTuple):
    """What real inference makes of the first example."""

    point: Floats
    values: Floats
    loss: float


class _SupervisedFit:
    def __init__(self, examples: list[TrainingExample], space: SearchSpace, context: FitContext) -> None:
        self.space = space
        self._examples = examples
        self._context = context
        self._settings = context.settings
        self._loss = LOSSES[_loss_name(examples, context.options)]

    def fit_to_evidence(self) -> Floats:
        """With each quantifier over its observed members."""
        held = [hold_at_evidence(each.program, each.program.graph.expression >= 0) for each in self._examples]
        around = [np.full(program.atoms, 0.5) for program in held]
        choices = [*map(self.space.with_even_weights, self.space.starts()), self.space.with_counts_moved()]
        return self._fit(held, around, list(filter(None, choices)), self.space.bounds())

    def fit_to_inference(self, point: Floats, suspects: Mask) -> Floats:
        """Try the first example without each suspect rule, then fit again with the members as they are inferred."""
        low, high = self.space.bounds()
        best = self._try(point)
        for place in sorted(np.flatnonzero(suspects), key=lambda place: -point[place])[:_MOST_SUSPECTS]:
            trial = best.point.copy()
            trial[place] = max(min(point[place], 0.0) - _DEMOTION, low[place])
            if self._settings.seconds_left > 0 and (tried := self._try(trial)).loss < best.loss:
                best = tried
                high[place] = trial[place]
        programs = [self.space.parameters(best.point).applied_to(each.program) for each in self._examples]
        around = [best.values, *(first_guess(program, self._settings).values for program in programs[1:])]
        refitted = self._fit(list(map(hold_at, programs, around)), around, [[best.point]], (low, high))
        return refitted if self._try(refitted).loss < best.loss else best.point

    def _fit(
        self, held: list[Program], around: list[Floats], choices: list[list[Floats]], bounds: tuple[Floats, Floats]
    ) -> Floats:
        """One descent from the best of each list of `choices`."""
        whole = stack([replace(each, program=program) for each, program in zip(self._examples, held, strict=True)])
        loss = PredictionLoss(whole, np.concatenate(around), self.space, self._loss, self._settings)

        def best(points: list[Floats]) -> Floats:
            with suppress(OutOfBudget):
                return min(points, key=lambda point: loss(point)[0]) if len(points) > 1 else points[0]
            return points[0]

        steps = self._context.options.steps or STEPS
        return best([self._context.minimise(loss, best(each), bounds, steps) for each in choices])

    def _try(self, point: Floats) -> _Trial:
        example = self._examples[0]
        found = self.space.parameters(point)
        values = WarmStartedMap(found.applied_to(example.program), self._settings).solve(found.weights)
        labelled = example.labelled
        return _Trial(
            point, values, self._loss(example.labels[labelled], values[labelled], example.groups(labelled))[0]
        )


def _rules_with_moving_nodes(program: Program) -> Mask:
    """The rules whose rows read a node that depends on an atom."""
    rows = program.rows
    moving = dependants(program, True, np.zeros(len(program.graph), bool))
    reads = np.append(np.zeros(program.atoms, bool), moving)[rows.index]
    rules = program.penalties.rule_of(rows.rule[owners_from(rows.start)[reads]])
    return np.bincount(rules, minlength=program.penalties.rules) > 0
