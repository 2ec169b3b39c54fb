"""A mixed-integer linear model, written a vector of constraints at a time."""

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, owners_from
from mostly.program.graph import SLACK
from mostly.program.sparse import SparseRows

MARGIN = 1e-7
"""A strict inequality must hold by this much. Bounds say nothing of the points that lie closer to a jump."""


class LinearModel:
    """Every column has finite bounds."""

    def __init__(self) -> None:
        self.lower = np.zeros(0)
        self.upper = np.zeros(0)
        self.integer = np.zeros(0, bool)
        self.has_jumps = False
        self._constraints = [SparseRows.constants(np.zeros(0))]

    def constraints(self) -> SparseRows:
        """Rows that must be at most 0, in the order written."""
        return SparseRows.stack(*self._constraints)

    def columns(self, lower: Floats, upper: Floats, integer: Mask | bool = False) -> SparseRows:
        first = len(self.lower)
        self.lower = np.append(self.lower, lower)
        self.upper = np.append(self.upper, upper)
        self.integer = np.append(self.integer, np.broadcast_to(integer, len(lower)))
        return SparseRows.variables(np.arange(first, len(self.lower)))

    def fractions(self, count: int, *, integer: bool = False) -> SparseRows:
        """New columns in [0, 1], or in {0, 1}."""
        return self.columns(np.zeros(count), np.ones(count), integer)

    def span(self, rows: SparseRows) -> tuple[Floats, Floats]:
        return rows.span(self.lower, self.upper)

    def at_most(self, left: SparseRows, right: SparseRows | Floats | float) -> None:
        self._constraints.append(left - right)

    def equate(self, left: SparseRows, right: SparseRows) -> None:
        self.at_most(left, right)
        self.at_most(right, left)

    def at_most_if(self, switch: SparseRows, left: SparseRows, right: SparseRows | Floats | float) -> None:
        """`left <= right` wherever the binary `switch` is 1."""
        excess = left - right
        self.at_most(excess, (-switch + 1.0) * np.maximum(self.span(excess)[1], 0.0))

    def at_most_largest(self, value: SparseRows, options: SparseRows, start: Offsets) -> None:
        """Each value is at most the largest of its run of options."""
        chosen = self.fractions(len(options), integer=True)
        self.at_most(-chosen.totals(start), -1.0)
        self.at_most_if(chosen, value[owners_from(start)], options)

    def is_reached(self, level: SparseRows) -> SparseRows:
        """Binaries that are 1 where the level is at least 0, and 0 elsewhere."""
        self.has_jumps |= len(level) > 0
        reached = self.fractions(len(level), integer=True)
        self.at_most_if(reached, -level, 0.0)
        self.at_most_if(-reached + 1.0, level, -MARGIN)
        return reached

    def clip(self, value: SparseRows, argument: SparseRows, above: Mask, below: Mask) -> None:
        """Hold values in [0, 1] `above` or `below` their arguments clipped to that range."""
        for side, level in ((value[above], argument[above]), (-value[below] + 1.0, -argument[below] + 1.0)):
            capped = self.span(level)[1] > 1 + SLACK
            self.at_most(level[~capped], side[~capped])
            full = self.fractions(int(capped.sum()), integer=True)
            self.at_most(full, side[capped])
            self.at_most_if(-full + 1.0, level[capped], side[capped])

    def relax_product(self, value: SparseRows, factors: SparseRows, start: Offsets) -> None:
        """McCormick's envelope of each run of factors in [0, 1]. It is exact if all but one of them are 0 or 1."""
        self.at_most(value[owners_from(start)], factors)
        self.at_most((factors - 1.0).totals(start) + 1.0, value)

    def distances(self, level: SparseRows, two_sided: Mask, room: float = 1.0) -> SparseRows:
        """A column for each level, from its distance to satisfaction up to `room` times the largest that can be."""
        least, most = self.span(level)
        farthest = np.maximum(most, np.where(two_sided, -least, 0.0)).clip(min=0.0)
        distance = self.columns(np.zeros(len(level)), room * farthest)
        self.at_most(level, distance)
        self.at_most(-level[two_sided], distance[two_sided])
        return distance
