"""The task's metric, and what real inference scores on it."""

from dataclasses import replace

import numpy as np

from mostly import progress
from mostly.learning.examples import AT_MOST_ONE, EXACTLY_ONE, TrainingExample, entries_of, infeasible
from mostly.learning.metrics import DECIMALS, THRESHOLD, named_metric
from mostly.learning.parameters import Parameters
from mostly.learning.programs import given_labels, labelled_part
from mostly.learning.tracking import WarmStartedMap
from mostly.program.arrays import Floats, Mask
from mostly.program.program import Program
from mostly.settings import STANDARD_ERROR, TOLERANCE, Settings
from mostly.solvers.context import SolveContext
from mostly.solvers.marginals import Marginals
from mostly.solvers.methods import solve_map, solve_marginals
from mostly.solvers.solution import Solution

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
        self._convex = WarmStartedMap(program, settings) if logic == "soft" and not len(program.graph) else None
        if logic == "boolean":
            sweeps = int(np.clip(_SAMPLED_ENTRIES / (1 + entries_of(program)), *_SWEEPS))
            self._settings = replace(settings, samples=sweeps)
        else:
            self._settings = replace(settings, method="local")
        self.scored = self._example.labelled
        self.is_quick = self._convex is not None
        self.sampled = False
        """Whether any prediction so far came from a sampler."""

    def predict(self, parameters: Parameters, tolerance: float = 0.0) -> Floats:
        with progress.showing(progress.Display()):
            return self._predict(parameters, tolerance).round(DECIMALS)

    def _predict(self, parameters: Parameters, tolerance: float) -> Floats:
        values = np.full(self._example.program.atoms, 0.5 if self._logic == "boolean" else 0.0)
        if self._convex:
            values[self._part.atoms] = self._convex.solve(parameters.weights, tolerance)
        elif self._logic == "soft":
            solver = WarmStartedMap(parameters.applied_to(self._part.program), self._settings)
            for _ in range(_DESCENT_STEPS if self._settings.rounds is None else 1):
                values[self._part.atoms] = solver.solve(parameters.weights)
        else:
            found = predict(self._logic, parameters.applied_to(self._part.program), self._settings)
            if found.status == "infeasible":
                raise infeasible()
            self.sampled |= isinstance(found, Marginals) and found.status != "exact"
            values[self._part.atoms] = found.values
        return values

    def score(self, values: Floats, chosen: Mask) -> float | None:
        return named_metric(self._metric, self._example.labels[chosen], values[chosen], self._example.groups(chosen))

    def standard_error(self, value: float, chosen: Mask) -> float:
        """Roughly, of a metric that is a share: that of as many trials as there are positives."""
        positive = chosen & (self._example.labels >= THRESHOLD)
        return float(np.sqrt(abs(value * (1 - value)) / max(1, len(np.unique(self._example.ties["unit"][positive])))))
