"""How scores explain labels, and the weights that explain them best.

With bodies that the evidence decides, a model is a generalised linear one: each head's score is the weighted sum of the
bodies' truths.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from mostly.program.arrays import Floats, Mask, Offsets

_Reals = NDArray[Any]  # in single or double precision

RIDGE = 0.5
"""The precision of each weight's normal prior. It keeps the weight of a rule without exceptions finite."""

UNIT = 0.25
"""The mean of a soft label is 1/2 plus its score times this, which gives scores about the scale of log-odds."""

_NEWTON_STEPS = 30
_SETTLED = 1e-3  # the fall of the loss that one more step would give


@dataclass(frozen=True)
class LabelDistribution(ABC):
    labels: Floats
    counts: Floats
    """How many labels each stands for, where only a sample of them is kept."""
    offsets: Floats
    """Added to the scores."""

    def take(self, rows: Mask | Offsets) -> Self:
        return replace(self, labels=self.labels[rows], counts=self.counts[rows], offsets=self.offsets[rows])

    @abstractmethod
    def loss(self, scores: Floats) -> float:
        """The negative log-likelihood."""

    @abstractmethod
    def means(self, scores: Floats) -> Floats: ...

    def curvatures(self, scores: Floats) -> Floats:
        """The diagonal of the loss's Hessian."""
        means = self.means(scores)
        return self.counts * means * (1 - means)

    def residuals(self, scores: Floats) -> Floats:
        """Minus the loss's gradient."""
        return self.counts * (self.labels - self.means(scores))

    def whitened(self, scores: Floats, columns: _Reals) -> _Reals:
        """R such that `R @ R.T` is the Hessian in the weights of `columns`, of shape (rules, labels)."""
        return columns * np.sqrt(self.curvatures(scores)).astype(columns.dtype)


class Bernoulli(LabelDistribution):
    def loss(self, scores: Floats) -> float:
        scores = scores + self.offsets
        return float(self.counts @ (np.logaddexp(0.0, scores) - self.labels * scores))

    def means(self, scores: Floats) -> Floats:
        return expit(scores + self.offsets)


@dataclass(frozen=True)
class Normal(LabelDistribution):
    variance: float

    def loss(self, scores: Floats) -> float:
        return float(self.counts @ (self.labels - self.means(scores)) ** 2) / (2 * self.variance)

    def means(self, scores: Floats) -> Floats:
        return 0.5 + UNIT * (scores + self.offsets)

    def residuals(self, scores: Floats) -> Floats:
        return super().residuals(scores) * UNIT / self.variance

    def curvatures(self, scores: Floats) -> Floats:
        return self.counts * UNIT**2 / self.variance


@dataclass(frozen=True)
class Categorical(LabelDistribution):
    """The labels of a group stand together, add up to 1, and have one count."""

    group: Offsets

    @cached_property
    def _first(self) -> Offsets:
        return np.flatnonzero(np.diff(self.group, prepend=-1))

    def _over_groups(self, reduce: np.ufunc, values: _Reals) -> _Reals:
        sizes = np.diff(self._first, append=len(self.group))
        return np.repeat(reduce.reduceat(values, self._first, axis=-1), sizes, axis=-1)

    def _shifted(self, scores: Floats) -> Floats:
        scores = scores + self.offsets
        return scores - self._over_groups(np.maximum, scores)

    def take(self, rows: Mask | Offsets) -> Self:
        return replace(super().take(rows), group=self.group[rows])

    def loss(self, scores: Floats) -> float:
        shifted = self._shifted(scores)
        totals = np.add.reduceat(np.exp(shifted), self._first)
        return float(self.counts[self._first] @ np.log(totals) - (self.counts * self.labels) @ shifted)

    def means(self, scores: Floats) -> Floats:
        shifted = np.exp(self._shifted(scores))
        return shifted / self._over_groups(np.add, shifted)

    def whitened(self, scores: Floats, columns: _Reals) -> _Reals:
        means = self.means(scores).astype(columns.dtype)
        centred = columns - self._over_groups(np.add, columns * means)
        return centred * np.sqrt(self.counts * means).astype(columns.dtype)


def hessian(likelihood: LabelDistribution, scores: Floats, columns: Floats) -> Floats:
    root = likelihood.whitened(scores, columns)
    return root @ root.T + RIDGE * np.eye(len(columns))


def penalised_loss(likelihood: LabelDistribution, scores: Floats, weights: Floats) -> float:
    return likelihood.loss(scores) + RIDGE / 2 * float(weights @ weights)


def fit_weights(likelihood: LabelDistribution, columns: Floats, start: Floats) -> Floats:
    """By damped Newton steps. `columns` has the shape (rules, labels)."""
    weights = start
    scores = weights @ columns
    for _ in range(_NEWTON_STEPS):
        slope = columns @ likelihood.residuals(scores) - RIDGE * weights
        step = np.linalg.solve(hessian(likelihood, scores, columns), slope)
        before = penalised_loss(likelihood, scores, weights)
        change = step @ columns
        length = 1.0
        while length > 1e-6 and penalised_loss(likelihood, scores + length * change, weights + length * step) > before:
            length /= 2
        weights = weights + length * step
        scores = scores + length * change
        if step @ slope < 2 * _SETTLED:
            break
    return weights
