"""The sum over how many constants are of each kind, when the kinds make all pairs independent.

Kinds with equal weights in all pairs form a *class*. Two constants of each group are *watched*, and the others are
merged into totals by class. Every marginal follows from the watched ones, as the members of a group are exchangeable.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mostly.lifted.cells import Cells
from mostly.lifted.logs import WorldSums, count_splits, cross, finite, group_cases, log_sum_by, splits
from mostly.program.arrays import Floats, Offsets, sum_by

_SORTING = 6
"""What merging one term costs, in the units of `cost`."""
_OVERHEAD = 5000


@dataclass(frozen=True)
class _ClassTerms:
    """Ways for some constants to fall into classes. A term's weight is `net * exp(logs)`."""

    counts: Offsets  # (terms, classes)
    logs: Floats
    """Of the weight with no part subtracted."""
    net: Floats

    def merged(self) -> "_ClassTerms":
        first, which = group_cases(self.counts)
        logs = log_sum_by(which, self.logs, len(first))
        return _ClassTerms(
            self.counts[first], logs, sum_by(which, self.net * np.exp(self.logs - logs[which]), len(first))
        )

    def power(self, size: int) -> "_ClassTerms":
        exponents, logs = splits(size, self.logs)
        signed = self.net != 1
        return _ClassTerms(exponents @ self.counts, logs, (self.net[signed] ** exponents[:, signed]).prod(axis=1))

    def times(self, other: "_ClassTerms") -> "_ClassTerms":
        counts = (self.counts[:, None] + other.counts).reshape(-1, self.counts.shape[1])
        terms = _ClassTerms(counts, np.add.outer(self.logs, other.logs).ravel(), np.outer(self.net, other.net).ravel())
        return terms.merged() if min(len(self.logs), len(other.logs)) > 1 else terms


class PairSum:
    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        sizes = cells.setting.population.sizes
        self._watched = np.minimum(sizes, 2)
        self._others = sizes - self._watched
        totals = cells.pair_table[0]
        counted = [
            cells.holds(part, cells.kinds) for each in cells.setting.decided_by_counts.values() for part in each.parts
        ]
        self._classes, of_kind = group_cases(np.column_stack([np.searchsorted(np.unique(totals), totals), *counted]))
        self._class_of = np.eye(len(self._classes), dtype=np.int64)[of_kind[cells.slot_kind]]
        self._signs = np.where(cells.negative[cells.kinds[cells.slot_kind]], -1.0, 1.0)
        self._singles = [
            _ClassTerms(self._class_of[slots], cells.slot_logs[slots], self._signs[slots]).merged()
            for slots in cells.slots
        ]

    def cost(self) -> tuple[float, float]:
        """About how many numbers the sum touches, and how many it holds at once."""
        totals, merged = self._sizes(self._others)
        watched = math.prod(map(count_splits, self._watched, map(len, self._cells.slots)))
        held = max(merged * len(self._classes), watched * len(self._signs))
        width = 2 * (len(self._classes) + len(self._cells.setting.sentences.closed) + 2)
        return _SORTING * held + self._sizes(self._watched)[0] * (totals * width + _OVERHEAD), held

    def _sizes(self, sizes: Offsets) -> tuple[float, float]:
        """Bounds on the number of totals by class, and on the terms that are merged to reach them."""
        totals = 1.0
        merged = 1.0
        constants = 0
        used = np.zeros(len(self._classes), bool)
        for size, single in zip(sizes.tolist(), self._singles, strict=True):
            if size and len(single.logs) > 1:
                constants = constants + size
                used = used | single.counts.any(axis=0)
                terms = totals * count_splits(size, len(single.logs))
                totals = min(terms, count_splits(constants, int(used.sum())))
                merged = merged + terms
        return totals, merged

    def summaries(self) -> Iterator[WorldSums]:
        cells = self._cells
        others = reduce(_ClassTerms.times, map(_ClassTerms.power, self._singles, self._others))
        watched, logs = cross(list(map(splits, self._watched, (cells.slot_logs[slots] for slots in cells.slots))))
        by_class = watched @ self._class_of
        first, which = group_cases(by_class)
        completions = np.array([self._complete(others, counts) for counts in by_class[first]])[which]
        logs = logs + completions[:, 0]
        if np.isfinite(shift := logs.max()):
            shares = np.exp(logs - shift)
            signed = shares * (self._signs**watched).prod(axis=1)
            means = self._means(watched, signed * completions[:, 2])
            means[cells.measures(0)] = (signed @ completions[:, 3:])[:, None, None]
            yield WorldSums(shift, signed @ completions[:, 2], shares @ completions[:, 1], means)

    def _complete(self, others: _ClassTerms, watched: Offsets) -> list[float]:
        """A shift, and relative to it the magnitude, the weight, and the weighted truth of each closed measure."""
        cells = self._cells
        counts = others.counts + watched
        closed_truths = cells.closed_truths(counts, self._classes)
        logs = others.logs + cells.pair_logs(counts, self._classes) + cells.factor_logs((0,), known=closed_truths)
        sizes = np.exp(logs - finite(logs.max()))
        terms = sizes * others.net
        closed = [(terms * cells.measure(number, known=closed_truths)).sum() for number in cells.measures(0)]
        return [logs.max(), sizes.sum(), terms.sum(), *closed]

    def _means(self, watched: Offsets, weights: Floats) -> Floats:
        cells = self._cells
        sizes = self._watched[cells.slot_group]
        singles = weights @ watched
        couples = np.outer(sizes, sizes) - np.where(cells.slot_group[:, None] == cells.slot_group, sizes, 0)
        pairs = ((watched.T * weights) @ watched - np.diag(singles)) / np.maximum(couples, 1)
        in_cell = (singles / sizes)[cells.slot] * np.exp(cells.logs[cells.alive] - cells.slot_logs[cells.slot])
        means = cells.blank_means()
        cases = np.exp(cells.pair_table[1])
        for number in cells.measures(1, 2):
            truths = in_cell * cells.measure(number, cells.alive)
            means[number, :, -1] = sum_by(cells.group[cells.alive], truths, len(self._watched))
        for number in cells.measures(2):
            given_kinds = (cases * cells.measure(number, *cells.pair)).sum(axis=2)
            means[number, :, :-1] = cells.by_groups(pairs * given_kinds[np.ix_(cells.slot_kind, cells.slot_kind)])
        return means
