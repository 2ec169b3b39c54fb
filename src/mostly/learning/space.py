"""The coordinates in which supervised learning searches."""

import numpy as np

from mostly.learning.parameters import Parameters, WeightPrior
from mostly.program.arrays import Floats, Mask

_REACH = 12.0  # the most by which the logarithm of a weight may change
_FAR_APART = np.log(30)
_NARROWEST = 0.01  # a ramp keeps this share of the room above its low threshold, so that it has a slope


class SearchSpace:
    """Each free weight's logarithm; then each tuned ramp's foot; then its width, as a share of the room above.

    `largest` is what each threshold may reach: 1 for a share, and more for a count. Counts are skewed, so their
    thresholds t are searched as `log(1 + t) / log(1 + largest)`.
    """

    def __init__(self, prior: WeightPrior, tuned: Mask, largest: Floats | float = 1.0) -> None:
        self._prior = prior
        self._tuned = tuned
        written = prior.written
        largest = np.maximum(largest, written.thresholds[:, 1])[tuned, None]
        self._counts = largest > 1
        self._logarithm = np.log1p(largest)
        weights = written.weights[prior.free]
        # A weight written as 0 has no logarithm, and starts small instead.
        self._weights = np.where(weights > 0, weights, weights.max() / 100 if weights.any() else 1.0)
        self._split = len(weights)
        self.ramps = int(tuned.sum())
        thresholds = written.thresholds[tuned]
        low, high = np.where(self._counts, np.log1p(thresholds) / self._logarithm, thresholds).T
        ramps = np.concatenate([low, (high - low) / np.maximum(1 - low, _NARROWEST)])
        self._origin = np.clip(np.append(np.zeros(self._split), ramps), *self.bounds())

    def bounds(self) -> tuple[Floats, Floats]:
        counts = self._split, self.ramps, self.ramps
        return np.repeat([-_REACH, 0.0, _NARROWEST], counts), np.repeat([_REACH, 1 - _NARROWEST, 1.0], counts)

    def starts(self) -> list[Floats]:
        """As written, and with the widest ramps: a threshold has a gradient only from the ratios on the slope."""
        widest = np.repeat([0.0, 0.0, 1.0], (self._split, self.ramps, self.ramps))
        return [self._origin] if np.array_equal(widest, self._origin) else [self._origin, widest]

    def with_counts_moved(self) -> list[Floats]:
        """The written point with the ramps of all counts over each fifth of their range; nothing if there is none."""
        moved = np.concatenate([np.zeros(self._split, bool), *[self._counts[:, 0]] * 2])
        counts = self._split, self.ramps, self.ramps
        ramps = (np.repeat([0.0, fifth / 5, 1 / (5 - fifth)], counts) for fifth in range(5))
        return [np.where(moved, each, self._origin) for each in ramps] if moved.any() else []

    def with_even_weights(self, point: Floats) -> list[Floats]:
        """The point, and the same with equal weights if the written ones lie so far apart that the loss is flat."""
        logarithms = np.log(self._weights)
        if not self._split or np.ptp(logarithms) < _FAR_APART:
            return [point]
        return [point, np.append(np.clip(logarithms.mean() - logarithms, -_REACH, _REACH), point[self._split :])]

    def parameters(self, point: Floats) -> Parameters:
        thresholds = self._prior.written.thresholds.copy()
        thresholds[self._tuned] = self._thresholds(point)
        return Parameters(self._prior.weights(self._weights * np.exp(point[: self._split])), thresholds)

    def gradient(self, point: Floats, by_weight: Floats, by_threshold: Floats) -> Floats:
        low, share = point[self._split :].reshape(2, -1)
        stretch = np.where(self._counts, (1 + self._thresholds(point)) * self._logarithm, 1.0)
        by_low, by_high = (by_threshold[self._tuned] * stretch).T
        by_logarithm = by_weight[self._prior.free] * self._weights * np.exp(point[: self._split])
        return np.concatenate([by_logarithm, by_low + by_high * (1 - share), by_high * (1 - low)])

    def _thresholds(self, point: Floats) -> Floats:
        low, share = point[self._split :].reshape(2, -1)
        ends = np.column_stack([low, low + (1 - low) * share])
        return np.where(self._counts, np.expm1(ends * self._logarithm), ends)

    def penalty(self, point: Floats) -> tuple[float, Floats]:
        return self._prior.penalty(point - self._origin)
