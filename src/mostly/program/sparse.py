"""Sparse affine rows: the levels of ground rules, the inputs of nodes, and the constraints of linear models."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import (
    Floats,
    Ints,
    Mask,
    Numbers,
    Offsets,
    lengths_from,
    offsets_from,
    owners_from,
    plain,
    sum_by,
    take_segments,
)


class KernelRows(NamedTuple):
    """The arrays of `SparseRows` or `Hinges`, sharing their memory, as compiled kernels take them."""

    start: Offsets
    column: Numbers
    coefficient: Floats
    offset: Floats
    rule: Numbers
    """Empty unless the rows are hinges."""
    owned: Offsets
    """(1,) How many columns belong to this process. In a cluster, the others are copies of other workers' atoms."""


def row_level(rows: KernelRows, row: int, values: Floats) -> float:
    """`SparseRows.at` for one row, for use inside kernels."""
    level: float = rows.offset[row]
    for k in range(np.uint64(rows.start[row]), np.uint64(rows.start[row + 1])):
        level += rows.coefficient[k] * values[rows.column[k]]
    return level


@dataclass(frozen=True)
class SparseRows:
    """Row i is `offset[i] + sum(coefficient[k] * x[index[k]] for k in range(start[i], start[i + 1]))`.

    A row may be empty, and may name a variable more than once. Operators work row by row, with the rows on their left.
    """

    start: Offsets  # (rows + 1,)
    index: Ints  # (entries,)
    coefficient: Floats  # (entries,)
    offset: Floats  # (rows,)

    @staticmethod
    def constants(offset: Floats) -> "SparseRows":
        return SparseRows(np.zeros(len(offset) + 1, np.int64), np.zeros(0, np.int32), np.zeros(0), offset)

    @staticmethod
    def variables(index: NDArray[np.integer]) -> "SparseRows":
        count = len(index)
        return SparseRows(np.arange(count + 1, dtype=np.int64), index.astype(np.int32), np.ones(count), np.zeros(count))

    @staticmethod
    def stack(*parts: "SparseRows") -> "SparseRows":
        return SparseRows(
            offsets_from(np.concatenate([lengths_from(part.start) for part in parts])),
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.coefficient for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )

    def for_kernel(self, size: int, ghosts: int = 0) -> KernelRows:
        """Over `size` variables, of which the last `ghosts` are other workers'. Kernels check no index; this does."""
        column = plain(self.index, np.int32, writable=False).view(np.uint32)
        if len(self.start) - 1 != len(self) or not self.start[-1] == len(column) == len(self.coefficient):
            raise ValueError("the rows' arrays differ in length")
        if len(column) and column.max() >= size:
            raise ValueError("a row names a value that does not exist")
        return KernelRows(
            plain(self.start, np.int64, writable=False),
            column,
            plain(self.coefficient, np.float64, writable=False),
            plain(self.offset, np.float64, writable=False),
            np.zeros(0, np.uint32),
            np.array([size - ghosts], np.int64),
        )

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, chosen: NDArray[np.integer] | Mask) -> "SparseRows":
        entries: Offsets | Mask
        if chosen.dtype == bool:
            counts = lengths_from(self.start)
            start = offsets_from(counts[chosen])
            entries = np.repeat(chosen, counts)
        else:
            start, entries = take_segments(self.start, chosen.astype(np.int64, copy=False))
        return SparseRows(start, self.index[entries], self.coefficient[entries], self.offset[chosen])

    def __add__(self, other: "SparseRows | Floats | float") -> "SparseRows":
        if not isinstance(other, SparseRows):
            return SparseRows(self.start, self.index, self.coefficient, self.offset + other)
        order = np.concatenate([owners_from(self.start), owners_from(other.start)]).argsort(kind="stable")
        return SparseRows(
            self.start + other.start,
            np.concatenate([self.index, other.index])[order],
            np.concatenate([self.coefficient, other.coefficient])[order],
            self.offset + other.offset,
        )

    def __neg__(self) -> "SparseRows":
        return SparseRows(self.start, self.index, -self.coefficient, -self.offset)

    def __sub__(self, other: "SparseRows | Floats | float") -> "SparseRows":
        return self + -other

    def __mul__(self, factor: Floats | float) -> "SparseRows":
        by_row = isinstance(factor, np.ndarray) and factor.size != 1
        coefficient = self.coefficient * (np.repeat(factor, lengths_from(self.start)) if by_row else factor)
        return SparseRows(self.start, self.index, coefficient, self.offset * factor).keep(coefficient != 0)

    def only(self, chosen: Mask, otherwise: Floats | float = 0.0) -> "SparseRows":
        """The other rows become constants."""
        kept = self.keep(np.repeat(chosen, lengths_from(self.start)))
        return SparseRows(kept.start, kept.index, kept.coefficient, np.where(chosen, self.offset, otherwise))

    def keep(self, entries: Mask) -> "SparseRows":
        """Without the other entries."""
        if entries.all():
            return self
        return SparseRows(
            offsets_from(entries.view(np.int8))[self.start], self.index[entries], self.coefficient[entries], self.offset
        )

    def totals(self, start: Offsets) -> "SparseRows":
        """The sum of each run of rows."""
        offset = sum_by(owners_from(start), self.offset, len(start) - 1)
        return SparseRows(self.start[start], self.index, self.coefficient, offset)

    def merged(self) -> "SparseRows":
        """With each variable at most once in a row."""
        width = int(self.index.max(initial=0)) + 1
        keys, slot = np.unique(owners_from(self.start).astype(np.int64) * width + self.index, return_inverse=True)
        coefficient = sum_by(slot, self.coefficient, len(keys))
        start = offsets_from(np.bincount(keys // width, minlength=len(self)))
        return SparseRows(start, (keys % width).astype(np.int32), coefficient, self.offset).keep(coefficient != 0)

    def substitute(self, table: "SparseRows") -> "SparseRows":
        """With row j of the table in place of variable j."""
        return (table[self.index] * self.coefficient).totals(self.start) + self.offset

    def transposed(self, size: int) -> "SparseRows":
        """For each of `size` variables, its coefficient in each row."""
        order = np.argsort(self.index, kind="stable")
        start = offsets_from(np.bincount(self.index, minlength=size))
        return SparseRows(start, owners_from(self.start)[order], self.coefficient[order], np.zeros(size))

    def largest(self) -> Floats:
        """The size of each row's largest coefficient; 0 for a constant."""
        largest = np.zeros(len(self))
        np.maximum.at(largest, owners_from(self.start), np.abs(self.coefficient))
        return largest

    def reads(self, variables: Ints) -> Mask:
        """Which rows read any of the variables."""
        hits = owners_from(self.start)[np.isin(self.index, variables)]
        return np.bincount(hits, minlength=len(self)) > 0

    def plus_entries(self, terms: Floats) -> Floats:
        """Each offset plus the terms, given by entry, of its row."""
        return self.offset + sum_by(owners_from(self.start), terms, len(self))

    def at(self, values: Floats) -> Floats:
        return self.plus_entries(self.coefficient * values[self.index])

    def span(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Bounds on each row when the variables lie within theirs."""
        ends = self.coefficient * lower[self.index], self.coefficient * upper[self.index]
        return self.plus_entries(np.minimum(*ends)), self.plus_entries(np.maximum(*ends))

    def unit_span(self) -> tuple[Floats, Floats]:
        """`span` for variables in [0, 1]."""
        return self.plus_entries(np.minimum(self.coefficient, 0)), self.plus_entries(np.maximum(self.coefficient, 0))
