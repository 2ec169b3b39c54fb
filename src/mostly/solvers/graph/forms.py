"""Vectors of affine forms, with the arithmetic that convex and mixed-integer models are written in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from, owners_from, sum_by, take_segments
from mostly.program.graph import Graph
from mostly.program.hinges import Hinges


@dataclass(frozen=True)
class Forms:
    """Form i is `offset[i] + sum(coefficient[k] * x[index[k]] for k in range(start[i], start[i + 1]))`.

    Operators work form by form, and take the forms on their left.
    """

    start: Offsets
    index: Ints
    coefficient: Floats
    offset: Floats

    @staticmethod
    def constants(offset: Floats) -> "Forms":
        return Forms(np.zeros(len(offset) + 1, np.int64), np.zeros(0, np.int32), np.zeros(0), offset)

    @staticmethod
    def variables(index: NDArray[np.integer]) -> "Forms":
        count = len(index)
        return Forms(np.arange(count + 1, dtype=np.int64), index.astype(np.int32), np.ones(count), np.zeros(count))

    @staticmethod
    def of_rows(rows: Hinges) -> "Forms":
        return Forms(rows.start, rows.index, rows.coefficient, rows.offset)

    @staticmethod
    def of_inputs(graph: Graph) -> "Forms":
        """One form for each input of each node."""
        reads = graph.child >= 0
        return Forms(offsets_from(reads.view(np.int8)), graph.child[reads], graph.scale[reads], graph.shift)

    @staticmethod
    def stack(*parts: "Forms") -> "Forms":
        return Forms(
            offsets_from(np.concatenate([np.diff(part.start) for part in parts])),
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.coefficient for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )

    def as_rows(self, rule: NDArray[np.integer]) -> Hinges:
        return Hinges(self.start, self.index, self.coefficient, self.offset, rule.astype(np.int32, copy=False))

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, chosen: NDArray[np.integer] | Mask) -> "Forms":
        numbers = np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.int64, copy=False)
        start, entries = take_segments(self.start, numbers)
        return Forms(start, self.index[entries], self.coefficient[entries], self.offset[numbers])

    def __add__(self, other: "Forms | Floats | float") -> "Forms":
        if not isinstance(other, Forms):
            return Forms(self.start, self.index, self.coefficient, self.offset + other)
        order = np.argsort(np.concatenate([owners_from(self.start), owners_from(other.start)]), kind="stable")
        return Forms(
            self.start + other.start,
            np.concatenate([self.index, other.index])[order],
            np.concatenate([self.coefficient, other.coefficient])[order],
            self.offset + other.offset,
        )

    def __neg__(self) -> "Forms":
        return Forms(self.start, self.index, -self.coefficient, -self.offset)

    def __sub__(self, other: "Forms | Floats | float") -> "Forms":
        return self + -other

    def __mul__(self, factor: Floats | float) -> "Forms":
        coefficient = self.coefficient * np.repeat(np.broadcast_to(factor, len(self)), np.diff(self.start))
        return Forms(self.start, self.index, coefficient, self.offset * factor).keep(coefficient != 0)

    def keep(self, entries: Mask) -> "Forms":
        """Without the other entries."""
        if entries.all():
            return self
        return Forms(
            offsets_from(entries.view(np.int8))[self.start], self.index[entries], self.coefficient[entries], self.offset
        )

    def totals(self, start: Offsets) -> "Forms":
        """The sum of each run of forms."""
        offset = sum_by(owners_from(start), self.offset, len(start) - 1)
        return Forms(self.start[start], self.index, self.coefficient, offset)

    def merged(self) -> "Forms":
        """With each variable at most once in a form."""
        width = int(self.index.max(initial=0)) + 1
        keys, slot = np.unique(owners_from(self.start).astype(np.int64) * width + self.index, return_inverse=True)
        coefficient = sum_by(slot, self.coefficient, len(keys))
        start = offsets_from(np.bincount(keys // width, minlength=len(self)))
        return Forms(start, (keys % width).astype(np.int32), coefficient, self.offset).keep(coefficient != 0)

    def substitute(self, table: "Forms") -> "Forms":
        """With form j of the table in place of variable j."""
        return (table[self.index] * self.coefficient).totals(self.start) + self.offset

    def transposed(self, size: int) -> "Forms":
        """For each of `size` variables, its coefficient in each form."""
        order = np.argsort(self.index, kind="stable")
        start = offsets_from(np.bincount(self.index, minlength=size))
        return Forms(start, owners_from(self.start)[order], self.coefficient[order], np.zeros(size))

    def largest(self) -> Floats:
        """The size of each form's largest coefficient; 0 for a constant."""
        largest = np.zeros(len(self))
        np.maximum.at(largest, owners_from(self.start), np.abs(self.coefficient))
        return largest

    def reads(self, variables: Ints) -> Mask:
        """Which forms read any of the variables."""
        hits = owners_from(self.start)[np.isin(self.index, variables)]
        return np.bincount(hits, minlength=len(self)) > 0

    def plus_entries(self, terms: Floats) -> Floats:
        """Each offset plus the terms, given by entry, of its form."""
        return self.offset + sum_by(owners_from(self.start), terms, len(self))

    def at(self, values: Floats) -> Floats:
        return self.plus_entries(self.coefficient * values[self.index])

    def span(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Bounds on each form when the variables lie within theirs."""
        ends = self.coefficient * lower[self.index], self.coefficient * upper[self.index]
        return self.plus_entries(np.minimum(*ends)), self.plus_entries(np.maximum(*ends))
