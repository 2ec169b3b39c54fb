"""The task's metric, and what real inference scores on it."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mostly import progress
from mostly.learning.examples import AT_MOST_ONE, EXACTLY_ONE, TrainingExample, entries_of, infeasible
from mostly.learning.metrics import DECIMALS, THRESHOLD, named_metric
from mostly.learning.parameters import Parameters
from mostly.learning.programs import given_labels, labelled_part
from mostly.learning.sharing import learners
from mostly.learning.tracking import WarmStartedMap
from mostly.program.arrays import Floats, Mask
from mostly.program.program import Program
from mostly.settings import STANDARD_ERROR, TOLERANCE, Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.marginals import Infeasible, Marginals
from mostly.solvers.methods import solve_map, solve_marginals
from mostly.solvers.solution import Solution

if TYPE_CHECKING:
    from mostly.solvers.boolean.statistics import Expectations

HELD_OUT = 0.25

_FEWEST_UNITS = 25
_FEWEST_OF_A_CLASS = 5
_DESCENT_STEPS = 3
_RARE = 0.2  # with a smaller share of positives, the area under the ROC curve hardly tells good from better
_SAMPLED_ENTRIES = 2e7  # that each chain reads for one set of marginals
_SWEEPS = 30, 1000


def task_metric(examples: list[TrainingExample], chosen: str) -> str:
    if chosen != "auto":
        return chosen
    labels = np.concatenate([each.labels[each.labelled] for each in examples])
    sums = np.concatenate([each.ties["sum"][each.labelled] for each in examples])
    if not np.isin(labels, (0, 1)).all() or np.ptp(labels) == 0:
        return "mse"
    if (sums == EXACTLY_ONE).all():
        return "categorical_accuracy"
    if (sums == AT_MOST_ONE).all() or examples[0].equivalence:
        return "f1"
    return "pr_plus" if labels.mean() < _RARE else "auc"


def predict(logic: str, program: Program, settings: Settings) -> Solution | Marginals:
    """A Boolean world ranks nothing, so there the prediction is each atom's probability."""
    if logic != "boolean":
        return solve_map(logic, program, SolveContext(settings))
    error = STANDARD_ERROR if settings.tolerance == TOLERANCE else settings.tolerance
    return solve_marginals(logic, program, (), replace(settings, tolerance=error))


def held_out(example: TrainingExample, seed: int) -> Mask | None:
    """(atoms,) A random share of the labels, if that is enough to score. Atoms of one unit go together."""
    units, unit = np.unique(example.ties["unit"][example.labelled], return_inverse=True)
    chosen = np.zeros(example.program.atoms, bool)
    chosen[example.labelled] = np.random.default_rng(seed).permutation(len(units))[unit] < HELD_OUT * len(units)
    labels = example.labels[chosen]
    lacks_a_class = np.isin(labels, (0, 1)).all() and min(labels.sum(), (1 - labels).sum()) < _FEWEST_OF_A_CLASS
    return None if HELD_OUT * len(units) < _FEWEST_UNITS or lacks_a_class else chosen


def _expectations(program: Program, settings: Settings) -> "Expectations":
    from mostly.solvers.boolean.statistics import Expectations

    try:
        with progress.showing(progress.Display()):
            return Expectations(program, settings)
    except Infeasible:
        raise infeasible() from None


class Scorer:
    """Infers the labelled atoms as `mostly evaluate` would, though with a fixed number of samples or descent steps.

    Labels that are observed values are evidence in real use, so then only those in `hidden` are inferred.
    """

    def __init__(
        self, logic: str, example: TrainingExample, hidden: Mask | None, metric: str, settings: Settings
    ) -> None:
        self._logic = logic
        self._metric = metric
        self._example = example
        if example.observed and hidden is not None:
            self._example = given_labels(example, example.labelled & ~hidden)
        self._part = labelled_part(self._example)
        program = self._part.program
        self._settings = settings
        is_convex = logic == "soft" and not learners().any(len(program.graph))
        self._convex = WarmStartedMap(program, settings) if is_convex else None
        self._expectations = _expectations(program, settings) if logic == "boolean" else None
        self.scored = self._example.labelled
        self.is_quick = self._convex is not None
        self.sampled = self._expectations is not None and not self._expectations.exact

    def predict(self, parameters: Parameters, tolerance: float = 0.0) -> Floats:
        values = np.full(self._example.program.atoms, 0.5 if self._logic == "boolean" else 0.0)
        with progress.showing(progress.Display()):
            values[self._part.atoms] = self._infer(parameters, tolerance)
        return values.round(DECIMALS)

    def _infer(self, parameters: Parameters, tolerance: float) -> Floats:
        if self._convex:
            return self._convex.solve(parameters.weights, tolerance)
        if self._expectations:
            sweeps = int(np.clip(_SAMPLED_ENTRIES / (1 + entries_of(self._part.program)), *_SWEEPS))
            return self._expectations.probabilities(parameters.weights, sweeps)
        solver = WarmStartedMap(parameters.applied_to(self._part.program), self._settings, logic=self._logic)
        descends = self._logic == "soft" and self._settings.rounds is None
        for _ in range(_DESCENT_STEPS if descends else 1):
            values = solver.solve(parameters.weights)
        return values

    def score(self, values: Floats, chosen: Mask) -> float | None:
        return named_metric(self._metric, self._example.labels[chosen], values[chosen], self._example.groups(chosen))

    @property
    def units(self) -> float:
        """How many independent examples the scored labels are."""
        return self._units_among(self.scored)

    def standard_error(self, value: float, chosen: Mask) -> float:
        """Roughly, of a metric that is a share: that of as many trials as there are positives, or clusters of them."""
        trials = self._units_among(chosen & (self._example.labels >= THRESHOLD))
        return float(np.sqrt(abs(value * (1 - value)) / trials))

    def _units_among(self, chosen: Mask) -> float:
        example = self._example
        units = float(len(np.unique(example.ties["unit"][chosen])))
        if example.equivalence:
            # The pairs of a cluster are right or wrong together. Each of its n records has n - 1 partners.
            partners = np.bincount(example.groups(example.labels >= THRESHOLD))
            units = min(units, float((1 / (partners + 1)).sum()))
        return max(1.0, units)
