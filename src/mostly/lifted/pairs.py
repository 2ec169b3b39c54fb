"""The sum over how many constants are of each kind, when the kinds make all pairs independent.

Two constants of each group are *watched*, and only the others are merged into totals by kind. Every marginal follows
from the watched ones, as the members of a group are exchangeable.
"""

import math
from collections.abc import Iterator

import numpy as np

from mostly.grounding.relation import group_rows
from mostly.lifted.cells import Cells
from mostly.lifted.logs import NOTHING, Summary, count_splits, cross, finite, log_sum_by, splits
from mostly.program.arrays import Floats, Offsets, sum_by

_SORTING = 6
"""What merging one term costs, in the units of `cost`."""


class PairSum:
    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        sizes = cells.setting.population.sizes
        self._watched = np.minimum(sizes, 2)
        self._others = sizes - self._watched
        self._slots = [np.flatnonzero(cells.slot_group == group) for group in range(len(sizes))]
        self._kind_of = np.eye(len(cells.kinds), dtype=np.int64)[cells.slot_kind]

    def cost(self) -> tuple[float, float]:
        """About how many numbers the sum touches, and how many it holds at once."""
        cells = self._cells
        totals, merged = self._sizes(self._others)
        watched = math.prod(map(count_splits, self._watched, map(len, self._slots)))
        held = max(merged * len(cells.kinds), watched * len(cells.slot_kind))
        width = len(cells.kinds) + len(cells.setting.sentences.closed) + 2
        return _SORTING * held + min(watched, self._sizes(self._watched)[0]) * (totals * width + 2000), held

    def _sizes(self, sizes: Offsets) -> tuple[float, float]:
        """Bounds on the number of totals by kind, and on the terms that are merged to reach them."""
        totals, merged, people, kinds = 1.0, 1.0, 0, set[int]()
        for size, slots in zip(sizes.tolist(), self._slots, strict=True):
            if size and len(slots) > 1:
                people, kinds = people + size, kinds | set(self._cells.slot_kind[slots].tolist())
                terms = totals * count_splits(size, len(slots))
                totals, merged = min(terms, count_splits(people, len(kinds))), merged + terms
        return totals, merged

    def summaries(self) -> Iterator[Summary]:
        cells = self._cells
        others, other_logs = self._totals()
        watched, logs = cross(
            [splits(n, cells.slot_logs[slots]) for n, slots in zip(self._watched, self._slots, strict=True)]
        )
        by_kind = watched @ self._kind_of
        first, which = group_rows(list(by_kind.T), len(by_kind))
        shifts, sums = zip(*(self._complete(others + counts, other_logs) for counts in by_kind[first]), strict=True)
        logs = logs + np.array(shifts)[which]
        if np.isneginf(shift := logs.max()):
            yield NOTHING
            return
        shares = np.exp(logs - shift)
        weight, magnitude, *closed = np.bincount(which, shares) @ np.array(sums)
        means = self._means(watched, shares * np.array(sums)[which, 0])
        means[cells.measures(0)] = np.reshape(closed, (-1, 1, 1))
        yield Summary(shift, weight, magnitude, means)

    def _totals(self) -> tuple[Offsets, Floats]:
        """Each way for the constants that are not watched to fall into kinds, and the logarithm of its weight."""
        totals, logs = np.zeros((1, len(self._cells.kinds)), np.int64), np.zeros(1)
        for size, slots in zip(self._others, self._slots, strict=True):
            counts, more = splits(size, self._cells.slot_logs[slots])
            may_repeat = len(totals) > 1 and len(counts) > 1
            totals = (totals[:, None] + counts @ self._kind_of[slots]).reshape(-1, totals.shape[1])
            logs = np.add.outer(logs, more).ravel()
            if may_repeat:
                first, which = group_rows(list(totals.T), len(totals))
                totals, logs = totals[first], log_sum_by(which, logs, len(first))
        return totals, logs

    def _complete(self, counts: Offsets, logs: Floats) -> tuple[float, list[float]]:
        """A shift, and relative to it the weight, its magnitude, and the weighted truth of each closed measure."""
        cells = self._cells
        census = cells.census(counts)
        logs = logs + cells.pair_logs(counts) + cells.factor_logs((0,), known=census)
        sizes = np.exp(logs - finite(logs.max()))
        terms = np.where(counts @ cells.negative[cells.kinds] & 1, -sizes, sizes) if cells.negative.any() else sizes
        closed = [(terms * cells.measure(number, known=census)).sum() for number in cells.measures(0)]
        return logs.max(), [terms.sum(), sizes.sum(), *closed]

    def _means(self, watched: Offsets, weights: Floats) -> Floats:
        cells = self._cells
        sizes = self._watched[cells.slot_group]
        singles = weights @ watched
        couples = np.outer(sizes, sizes) - sizes * (cells.slot_group[:, None] == cells.slot_group)
        pairs = ((watched.T * weights) @ watched - np.diag(singles)) / np.maximum(couples, 1)
        in_cell = (singles / sizes)[cells.slot] * np.exp(cells.logs[cells.alive] - cells.slot_logs[cells.slot])
        means, cases = cells.blank_means(), np.exp(cells.pair_table[1])
        for number in cells.measures(1, 2):
            truths = in_cell * cells.measure(number, cells.alive)
            means[number, :, -1] = sum_by(cells.group[cells.alive], truths, len(self._watched))
        for number in cells.measures(2):
            given_kinds = (cases * cells.measure(number, *cells.pair)).sum(axis=2)
            means[number, :, :-1] = cells.by_groups(pairs * given_kinds[np.ix_(cells.slot_kind, cells.slot_kind)])
        return means
