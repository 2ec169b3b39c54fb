"""The normalising constants of densities along lines, by the adaptive Simpson rule.

The density at a point is proportional to `exp(-excess @ weights)`. Large weights make it narrow, so the points follow
the weights: a fixed grid would miss the peak, and the fit would then gain without end from still larger weights.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mostly.program.arrays import Floats, Mask, Offsets, sum_by
from mostly.settings import TOLERANCE, Settings

PANELS = 8
"""Of each line at first. A panel has a point at either end and one in the middle."""

_ERROR = 1e-3  # a panel is halved if the trapezoid rule would be off there by this share of the line's integral
_NARROWEST = 1e-10
_TINY = 1e-300


@dataclass(frozen=True)
class LabelLines:
    """Lines through the labels, each from the step `low` to the step `high`."""

    low: Floats
    high: Floats
    excess: Callable[[Offsets, Floats], sparse.csr_array]
    """From lines and a step on each to (points, rules): each rule's loss there, less that at the labels."""


class Quadrature:
    """Points at which a hard rule is broken further than at the labels have no mass."""

    def __init__(self, lines: LabelLines, hard: Mask) -> None:
        self._lines = lines
        self._hard = hard
        self._line = np.zeros(0, np.int64)
        self._step = np.zeros(0)
        self._excess = sparse.csr_array((0, len(hard)))
        self._allowed = np.zeros(0, bool)
        steps = np.linspace(lines.low, lines.high, 2 * PANELS + 1, axis=1)
        points = self._add(np.repeat(np.arange(len(steps)), steps.shape[1]), steps.ravel()).reshape(steps.shape)
        movable = self._allowed[points].sum(axis=1) > 1
        self._allowed[points[~movable]] = True  # which only keeps their integrals above 0: they count for nothing
        self.counted = movable.astype(float)
        """(lines,) 0 where the hard rules leave no room."""
        self._set_panels(np.stack([points[:, :-2:2], points[:, 1::2], points[:, 2::2]], axis=2).reshape(-1, 3))

    def loss(self, weights: Floats) -> tuple[float, Floats]:
        """The negative log density of the labels, summed over the lines, and its gradient by the weights."""
        density, peak = self._density(weights)
        mass = density * self._coefficient
        total = sum_by(self._line, mass, len(peak))
        return float(self.counted @ (peak + np.log(total))), -(mass * (self.counted / total)[self._line]) @ self._excess

    def refine(self, weights: Floats, settings: Settings) -> bool:
        """Halve panels until the integrals are accurate at these weights. Tells whether any was halved."""
        before = len(self._panels)
        while settings.seconds_left > 0 and (rough := self._rough_panels(weights)).any():
            left, middle, right = self._panels[rough].T
            first = self._add(self._line[left], (self._step[left] + self._step[middle]) / 2)
            second = self._add(self._line[left], (self._step[middle] + self._step[right]) / 2)
            halves = np.column_stack([left, first, middle]), np.column_stack([middle, second, right])
            self._set_panels(np.concatenate([self._panels[~rough], *halves]))
        return len(self._panels) > before

    def _rough_panels(self, weights: Floats) -> Mask:
        density, peak = self._density(weights)
        total = sum_by(self._line, density * self._coefficient, len(peak))
        heights = density[self._panels]
        # At a kink the density's second difference may vanish by chance, but that of its logarithm does not.
        bend = np.minimum(np.abs(np.log(heights + _TINY) @ [1, -2, 1]), 1.0)
        error = self._width * np.maximum(np.abs(heights @ [1, -2, 1]), bend * heights.max(axis=1)) / 12
        line = self._line[self._panels[:, 0]]
        return (error > _ERROR * total[line]) & (self._width > _NARROWEST) & (self.counted[line] > 0)

    def _density(self, weights: Floats) -> tuple[Floats, Floats]:
        """At each point relative to the highest of its line, and the logarithm of each line's highest."""
        exponent = np.where(self._allowed, -(self._excess @ np.where(self._hard, 0.0, weights)), -np.inf)
        peak = np.full(len(self.counted), -np.inf)
        np.maximum.at(peak, self._line, exponent)
        return np.exp(exponent - peak[self._line]), peak

    def _add(self, line: Offsets, step: Floats) -> Offsets:
        """Gives the new points' numbers."""
        excess = self._lines.excess(line, step)
        breaks = (excess[:, np.flatnonzero(self._hard)] > TOLERANCE).sum(axis=1) > 0
        self._line = np.append(self._line, line)
        self._step = np.append(self._step, step)
        self._allowed = np.append(self._allowed, ~breaks)
        self._excess = sparse.vstack([self._excess, excess], format="csr")
        return np.arange(len(self._line) - len(line), len(self._line))

    def _set_panels(self, panels: Offsets) -> None:
        self._panels = panels
        self._width = self._step[panels[:, 2]] - self._step[panels[:, 0]]
        self._coefficient = sum_by(panels.ravel(), np.outer(self._width / 6, [1, 4, 1]).ravel(), len(self._line))
