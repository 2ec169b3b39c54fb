"""Newton's steps from sampled gradients and covariances, within a trust region.

No step is taken back, since the chains could not follow. One that overshoots narrows the region instead, and
slows its growth from then on.
"""

from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats

_MEMORY = 0.9  # what is left of a secant after each step
_LATENT_SHARE = 0.8  # taking off all the latent atoms' sampled covariance could leave a curvature near 0 by chance
_RANK = 200  # the most weights for a full matrix, and the most draws in one of low rank


class _Hessian(NamedTuple):
    """`S (V diag(values) V' + rest * (I - V V')) S`, for the diagonal `scale` S and the orthonormal `vectors` V."""

    scale: Floats | float
    values: Floats
    vectors: Floats
    rest: float

    def solve(self, gradient: Floats, damping: float = 0.0) -> Floats:
        scaled = gradient / self.scale
        along = scaled @ self.vectors
        across = (scaled - self.vectors @ along) / (self.rest + damping)
        return (self.vectors @ (along / (self.values + damping)) + across) / self.scale


class TrustRegionNewton:
    """Near a phase transition the draws come from one phase, and hide how sharply the gradient turns at the other.

    So the secant of each step that overshoots is added to the Hessian. Later steps then follow the transition.
    """

    def __init__(self, precision: Floats) -> None:
        self._precision = precision
        self._radius = 1.0
        self._secants = np.zeros((0, len(precision)))
        self._gradient = np.zeros(len(precision))
        self._step = np.zeros(len(precision))

    @property
    def overshoots(self) -> int:
        return len(self._secants)

    def step(self, gradient: Floats, model: Floats, data: Floats) -> Floats:
        """`model` and `data` are the (draws, weights) losses without and with the labels held."""
        self._review(gradient)
        hessian = self._hessian(model, data, self._secants)
        damping = 0.0
        while np.abs(step := -hessian.solve(gradient, damping)).max() > self._radius:
            damping = 1.5 * damping or min(hessian.values.min(), hessian.rest) / 4
        self._gradient = gradient
        self._step = step
        return step

    def distance(self, gradient: Floats, model: Floats, data: Floats) -> float:
        """To the optimum, as a root mean square of the weights' standard errors."""
        full = self._hessian(model, data, self._secants[:0]).solve(gradient)
        return float(np.sqrt(np.abs(gradient @ full) / len(full)))

    def _review(self, gradient: Floats) -> None:
        before = self._gradient @ self._step
        after = gradient @ self._step
        length = np.abs(self._step).max()
        self._secants = _MEMORY * self._secants
        if before < 0 and after > -before / 2:
            self._radius = max(length, self._radius / 4) / 2
            self._secants = np.vstack([self._secants, (gradient - self._gradient) / np.sqrt(after - before)])
        else:
            self._radius = max(self._radius, length * (1 + 1 / (1 + 2 * self.overshoots)))

    def _hessian(self, model: Floats, data: Floats, secants: Floats) -> _Hessian:
        least = self._precision + 1 / len(model)  # a loss that no draw changed may still change about once in so many
        if len(least) <= min(_RANK, len(model) / 2):
            sampled = np.cov(model, rowvar=False) - _LATENT_SHARE * (np.cov(data, rowvar=False) if len(data) > 1 else 0)
            values, vectors = np.linalg.eigh(sampled + np.diag(least) + secants.T @ secants)
            return _Hessian(1.0, np.maximum(np.abs(values), least.min()), vectors, np.inf)
        # Too few draws for a full covariance: the mean of its diagonal and of the draws' own, which has a low rank.
        scale = np.sqrt(np.abs(model.var(axis=0) - _LATENT_SHARE * data.var(axis=0)) / 2 + least)
        draws = model[:: -(-len(model) // _RANK)]
        factor = np.vstack([(draws - draws.mean(axis=0)) / np.sqrt(2 * len(draws)), secants]) / scale
        vectors, singular, _ = np.linalg.svd(factor.T, full_matrices=False)
        return _Hessian(scale, 1 + singular**2, vectors, 1.0)
