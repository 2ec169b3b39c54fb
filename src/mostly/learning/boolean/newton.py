"""Newton's steps from sampled gradients and covariances, within a trust region.

No step is taken back, since the chains could not follow. One that overshoots narrows the region instead, and
slows its growth from then on.
"""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats

_MEMORY = 0.9  # what is left of a swing after each step
_LATENT_SHARE = 0.8  # taking off all the latent atoms' sampled covariance could leave a curvature near 0 by chance


class _Curvature(NamedTuple):
    values: Floats
    vectors: Floats | None
    """None when the draws are too few for more than the diagonal."""

    def solve(self, gradient: Floats, damping: float = 0.0) -> Floats:
        if self.vectors is None:
            return gradient / (self.values + damping)
        return self.vectors @ (gradient @ self.vectors / (self.values + damping))


class TrustRegionNewton:
    """Near a phase transition the draws come from one phase, and hide how sharply the gradient turns at the other.

    So each swing of the gradient is remembered as curvature. That sends the steps along the ridge, not across it.
    """

    def __init__(self, precision: Floats) -> None:
        self._precision, self._radius = precision, 1.0
        self._secants = np.zeros((0, len(precision)))
        self._gradient = self._step = np.zeros(len(precision))

    @property
    def overshoots(self) -> int:
        return len(self._secants)

    def step(self, gradient: Floats, model: Floats, data: Floats) -> Floats:
        """`model` and `data` are the (draws, weights) losses without and with the labels held."""
        self._review(gradient)
        curvature, damping = self._curvature(model, data, self._secants), 0.0
        while np.abs(step := -curvature.solve(gradient, damping)).max() > self._radius:
            damping = 1.5 * damping or curvature.values.min() / 4
        self._gradient, self._step = gradient, step
        return step

    def distance(self, gradient: Floats, model: Floats, data: Floats) -> float:
        """To the optimum, as a root mean square of the weights' standard errors."""
        full = self._curvature(model, data, self._secants[:0]).solve(gradient)
        return float(np.sqrt(np.abs(gradient @ full) / len(full)))

    def _review(self, gradient: Floats) -> None:
        before, after, length = self._gradient @ self._step, gradient @ self._step, np.abs(self._step).max()
        self._secants = _MEMORY * self._secants
        if before < 0 and after > -before / 2:
            self._radius = max(length, self._radius / 4) / 2
            self._secants = np.vstack([self._secants, (gradient - self._gradient) / np.sqrt(after - before)])
        else:
            self._radius = max(self._radius, length * (1 + 1 / (1 + 2 * self.overshoots)))

    def _curvature(self, model: Floats, data: Floats, secants: Floats) -> _Curvature:
        least = self._precision + 1 / len(model)  # a loss that no draw changed may still change about once in so many
        if 2 * len(least) > len(model):
            sampled = np.abs(model.var(axis=0) - _LATENT_SHARE * data.var(axis=0))
            return _Curvature(sampled + least + np.square(secants).sum(axis=0), None)
        sampled = np.cov(model.T) - _LATENT_SHARE * np.cov(data.T)
        values, vectors = np.linalg.eigh(sampled + np.diag(least) + secants.T @ secants)
        return _Curvature(np.maximum(np.abs(values), least.min()), vectors)
