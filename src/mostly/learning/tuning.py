"""A compass search over the weights for the best value of a metric, which has no gradient to follow."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from mostly.errors import MostlyError
from mostly.learning.context import FitContext
from mostly.learning.examples import TrainingExample, entries_of
from mostly.learning.options import METRICS
from mostly.learning.parameters import Parameters
from mostly.learning.runaway import outgrown
from mostly.learning.scoring import Scorer, held_out
from mostly.program.arrays import Floats, Offsets

FEW_WEIGHTS = 3
"""So few can be searched for directly, with little risk of fitting the labels' noise."""

COSTLY_ENTRIES = 300_000
"""A model with more is too slow to solve accurately at every step."""

_SHORT = np.log([1.33, 1.15, 1.07])
_LONG = np.log([100, 10, 3.2, 1.8])
_WORK = 2e7  # entries of ground rules, summed over the solves of one search
_FEWEST_TRIALS = 30
_MOST_TRIALS = 150
_ROUGH = 3e-3  # the tolerance of a large model's first solve in each trial
_HOPELESS = 0.02  # the share by which that may score worse than the best, and still be solved in full
_NEGLIGIBLE = 1e-3  # a share of the metric that is not worth a large model's further trials
_PLATEAU = 0.5  # in standard errors: a metric that is lower by less is as good
_PLATEAU_STRIDE = np.log(2) / 2
_PLATEAU_STRIDES = 8
_IMPLAUSIBLE = 1.0  # the most that a move along a plateau may lose of the prior's log density
_SMALLEST = 1e-6  # of the largest weight: stands in for 0, which has no logarithm


class CompassSearch:
    """Soft weights move by factors. Those that take either sign move by steps near 0, and by factors far from it.

    The prior counts against the metric times the number of independent labels.
    """

    def __init__(self, example: TrainingExample, metric: str, context: FitContext) -> None:
        self._context = context
        self._prior = prior = context.prior
        hidden = held_out(example, context.settings.seed + 1)
        self._scorer = Scorer(context.logic, example, hidden, metric, context.settings)
        self._signed = context.logic != "soft"
        self._metric = metric
        self._units = self._scorer.units
        affordable = _WORK / (1 + entries_of(example.program)) if self._scorer.is_quick else 0
        self._screens = self._scorer.is_quick and entries_of(example.program) > COSTLY_ENTRIES
        self._most_trials = int(np.clip(affordable, _FEWEST_TRIALS, _MOST_TRIALS))
        fixed = prior.written.weights[~prior.free]
        self._scale_free = not (self._signed or fixed[np.isfinite(fixed)].any())  # only the weights' ratios count
        self._best = prior.written
        self._merit = -np.inf
        self._value = np.nan
        self._seen: set[float] = set()

    def run(self, fitted: Parameters | None) -> Parameters:
        """`fitted` is the answer of a smooth fit, if there was one."""
        self._best = fitted or self._prior.written
        most = self._context.options.steps or self._most_trials
        by_default = self._context.options.metric == "auto"
        few = self._prior.free.sum() <= FEW_WEIGHTS
        trials = self._polish(fitted, cautious=by_default and not few) if fitted else self._explore()
        for number, value in enumerate(trials, 1):
            self._context.update(number / most, f"{self._metric} {value:.4f}")
            if number > most or not self._context.has_time:
                break
        if np.isnan(self._value) and self._context.has_time:
            message = f"the metric {self._metric} is not defined on these labels and predictions"
            raise MostlyError(message, remedy="Choose another with --metric.")
        affordable = len(self._axes()) == 1 or not self._screens
        if by_default and few and affordable and METRICS[self._metric] > 0:
            for axis in self._axes():
                self._centre(axis)
        return self._best

    def _polish(self, fitted: Parameters, cautious: bool) -> Iterator[float]:
        """Yields the best value so far after each trial. If `cautious`, a long move must gain a standard error."""
        for candidate in (fitted, self._prior.written):
            self._improves(candidate, 0.0)
            yield self._value
        yield from self._sweeps(_SHORT[:1], 0.0)
        nearby = self._best
        least_gain = self._scorer.standard_error(self._value, self._scorer.scored) if cautious else 0.0
        yield from self._sweeps(_LONG, least_gain)
        yield from self._sweeps(_SHORT[1:] if self._best is nearby else _SHORT, 0.0)

    def _explore(self) -> Iterator[float]:
        """From the written weights or from equal ones, by ever shorter moves."""
        written = self._prior.free_weights
        even = np.full(len(written), np.exp(self._coordinates(written).mean()) if written.any() else 1.0)
        for weights in (written, even) if np.ptp(written) or not written.any() else (written,):
            self._improves(self._prior.fitted(weights, np.zeros(len(weights), bool)), 0.0)
            yield self._value
        yield from self._sweeps(_LONG[1:2], 0.0)
        strides = np.append(_LONG[2:] if len(self._seen) > 1 else _LONG, _SHORT)  # the longest is for leaving a plateau
        yield from self._sweeps(strides, 0.0)
        if len(written) > 2:
            yield from self._sweeps(strides, 0.0)

    def _centre(self, axis: int) -> None:
        """Move to the middle of the range over which the metric is as good as at its peak, whose place is noise.

        A range that is open at one end has no middle. The metric stays at least that of the written weights.
        """
        if np.isnan(self._value) or not self._context.has_time:
            return
        least = self._value - _PLATEAU * self._scorer.standard_error(self._value, self._scorer.scored)
        rough = _ROUGH if self._screens else 0.0

        def reaches(candidate: Parameters, floor: float, tolerance: float = 0.0) -> bool:
            value = self._score(candidate, tolerance) if self._context.has_time else None
            return value is not None and value >= floor and self._context.has_time

        def reach(stride: float) -> int:
            moves = (self._moved(axis, stride * count) for count in range(1, _PLATEAU_STRIDES + 1))
            return sum(1 for _ in takewhile(lambda candidate: reaches(candidate, least, rough), moves))

        up = reach(_PLATEAU_STRIDE)
        down = reach(-_PLATEAU_STRIDE)
        if abs(up - down) > 1 and max(up, down) < _PLATEAU_STRIDES:
            middle = self._moved(axis, _PLATEAU_STRIDE * int((up - down) / 2))
            if self._penalty(middle) > self._penalty(self._best) + _IMPLAUSIBLE:
                return
            if self._context.has_time and reaches(middle, self._score(self._prior.written, 0.0) or 0.0):
                self._best = middle

    def _axes(self) -> Offsets:
        axes = np.random.default_rng(self._context.settings.seed).permutation(int(self._prior.free.sum()))
        return axes[:1] if len(axes) == 2 and self._scale_free else axes

    def _sweeps(self, strides: Floats, least_gain: float) -> Iterator[float]:
        for stride in strides:
            for axis in self._axes():
                before = self._best
                for move in (stride, -stride):
                    while self._improves(self._moved(axis, move), least_gain):
                        yield self._value
                    yield self._value
                    if self._best is not before:
                        break

    def _coordinates(self, weights: Floats) -> Floats:
        if self._signed:
            return np.arcsinh(weights)
        return np.log(np.maximum(weights, _SMALLEST * (weights.max() or 1.0)))

    def _moved(self, axis: int, move: float) -> Parameters:
        prior = self._prior
        weights = self._best.weights[prior.free]
        weights[axis] = (np.sinh if self._signed else np.exp)(self._coordinates(weights)[axis] + move)
        if self._scale_free and prior.free_weights.any():
            weights *= min(1.0, max(prior.free_weights.max(), self._best.weights[prior.free].max()) / weights.max())
        runaway = outgrown(np.abs(prior.written.weights), np.abs(weights))
        runaway |= np.isin(np.flatnonzero(prior.free), self._best.runaway)
        return prior.fitted(weights, runaway, self._best.thresholds)

    def _score(self, candidate: Parameters, tolerance: float) -> float | None:
        key = np.concatenate([candidate.weights, candidate.thresholds.ravel(), [tolerance]]).tobytes()
        if key not in self._context.predictions:
            self._context.predictions[key] = self._scorer.predict(candidate, tolerance)
        return self._scorer.score(self._context.predictions[key], self._scorer.scored)

    def _penalty(self, candidate: Parameters) -> float:
        written = self._prior.free_weights
        weights = candidate.weights[self._prior.free]
        if self._signed:
            change = weights - written
        else:
            change = np.where(written > 0, self._coordinates(weights) - self._coordinates(written), 0.0)
        return self._prior.penalty(change)[0]

    def _improves(self, candidate: Parameters, least_gain: float) -> bool:
        penalty = self._penalty(candidate) / self._units
        perfect = 1.0 if METRICS[self._metric] > 0 else 0.0
        if perfect - penalty < self._merit:
            return False
        rough = self._score(candidate, _ROUGH) if self._screens and not np.isnan(self._value) else None
        hopeless = rough is not None and METRICS[self._metric] * (self._value - rough) > _HOPELESS * abs(self._value)
        value = rough if hopeless else self._score(candidate, 0.0)
        if value is None or not self._context.has_time:
            return False
        self._seen.add(value)
        if self._screens:
            least_gain = max(least_gain, _NEGLIGIBLE * abs(value))
        merit = METRICS[self._metric] * value - penalty
        # A move must raise the metric itself: where that is flat, the prior alone would undo the smooth fit.
        if merit <= self._merit + least_gain or METRICS[self._metric] * (value - self._value) <= 0:
            return False
        self._best = candidate
        self._merit = merit
        self._value = value
        return True
