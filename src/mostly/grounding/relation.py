"""The listed atoms of one predicate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mostly.grounding.indexes import Index
from mostly.program.arrays import Floats, Ints, Mask, Offsets

_COPIED_UP_TO = 1_000_000  # rows; a larger table is not copied for the sake of a sample,
_ROWS_A_LOOKUP = 256  # which is a join that looks up fewer than one in so many of its rows
_THINNED_TO = 20_000  # rows; sorting more for the sake of an estimate would cost as much as the join


@dataclass(frozen=True)
class Relation:
    """Inside `Evidence`, the rows are distinct and sorted by their arguments' codes."""

    arguments: tuple[Ints, ...]
    value: Floats
    """For a target: the value that its row was loaded with, or NaN. Grounding never reads that."""
    target: Mask

    def __len__(self) -> int:
        return len(self.value)

    def take(self, rows: NDArray[Any]) -> "Relation":
        return Relation(tuple(column[rows] for column in self.arguments), self.value[rows], self.target[rows])

    def observed(self) -> "Relation":
        return self.take(~self.target)

    def targets(self) -> "Relation":
        return self.take(self.target)

    def filled(self, values: Floats) -> "Relation":
        """With these values for its targets, in order."""
        value = self.value.copy()
        value[self.target] = values
        return Relation(self.arguments, value, self.target)

    def mirrored(self) -> "Relation":
        return replace(self, arguments=self.arguments[::-1])

    def or_zeros(self, domains: Sequence[Ints]) -> "Relation":
        """Every atom over the domains of its arguments, with the value 0 where it is not listed here."""
        size = math.prod(map(len, domains))
        grid = tuple(each.ravel() for each in np.meshgrid(*domains, indexing="ij"))
        return self.with_rows(Relation(grid, np.zeros(size), np.zeros(size, bool)))

    def find(self, other: "Relation") -> Offsets:
        """For each row of `other`, the row here with the same arguments, or -1."""
        return Index(self.arguments, len(self)).find(other.arguments, len(other))

    def with_rows(self, other: "Relation") -> "Relation":
        """This relation and those rows of `other` that it does not list yet."""
        both = Relation.join([self, other] if len(self) else [other], len(self.arguments))
        if _is_rising(packed(both.arguments, len(both))):
            return both
        return both.take(group_rows(both.arguments, len(both))[0])

    @staticmethod
    def join(parts: Sequence["Relation"], arity: int) -> "Relation":
        if len(parts) == 1:
            return parts[0]
        return Relation(
            tuple(np.concatenate([np.zeros(0, np.int32), *(p.arguments[i] for p in parts)]) for i in range(arity)),
            np.concatenate([np.zeros(0), *(part.value for part in parts)]),
            np.concatenate([np.zeros(0, bool), *(part.target for part in parts)]),
        )


class IndexedTable:
    """A relation with the numbers of its targets, and indexes that are made on first use."""

    def __init__(self, relation: Relation, number: Ints) -> None:
        self.relation = relation
        self.number = number
        """-1 for an observed atom."""
        self._indexes: dict[tuple[object, ...], Index] = {}

    @staticmethod
    def distinct(columns: Sequence[Ints], size: int) -> "IndexedTable":
        """The distinct rows of these codes, as true atoms."""
        first = group_rows(columns, size)[0]
        rows = Relation(tuple(column[first] for column in columns), np.ones(len(first)), np.zeros(len(first), bool))
        return IndexedTable(rows, np.full(len(first), -1, np.int32))

    @staticmethod
    def stacked(tables: Sequence["IndexedTable"]) -> "IndexedTable":
        """All their rows, each with the number of its table as a new first argument."""
        rows = Relation.join([table.relation for table in tables], len(tables[0].relation.arguments))
        source = np.repeat(np.arange(len(tables), dtype=np.int32), [len(table) for table in tables])
        number = np.concatenate([table.number for table in tables])
        return IndexedTable(Relation((source, *rows.arguments), rows.value, rows.target), number)

    def __len__(self) -> int:
        return len(self.relation)

    def values_and_numbers(self, rows: Offsets) -> tuple[Floats, Ints]:
        """At -1, an unlisted atom has the value 0 and the number -1. The value of a target is 0."""
        if len(self) > max(_COPIED_UP_TO, _ROWS_A_LOOKUP * len(rows)):
            number = np.where(rows >= 0, self.number.take(rows), np.int32(-1))
            return np.where((rows >= 0) & (number < 0), self.relation.value.take(rows), 0.0), number
        value, number = self._padded
        return value.take(rows), number.take(rows)

    @cached_property
    def _padded(self) -> tuple[Floats, Ints]:
        value = np.append(self.relation.value, 0.0)
        value[:-1][self.number >= 0] = 0.0
        return value, np.append(self.number, np.int32(-1))

    @cached_property
    def possible(self) -> Mask:
        """By row, and at -1 for an unlisted atom: whether it is a target, or observed above 0."""
        return np.append(self.relation.target | (self.relation.value > 0), False)

    def projected(self, positions: tuple[int, ...]) -> "IndexedTable":
        """The distinct values of some arguments."""
        if len(positions) == len(self.relation.arguments):
            return self
        return IndexedTable.distinct([self.relation.arguments[position] for position in positions], len(self))

    def index(self, positions: tuple[int, ...], seed: int | None = None) -> Index:
        """With a `seed`, a large table that would have to be sorted is represented by a random part of its rows."""
        if len(self) <= _THINNED_TO or positions == tuple(range(len(positions))):
            seed = None
        if (positions, seed) not in self._indexes:
            columns = [self.relation.arguments[position] for position in positions]
            if seed is None:
                index = Index(columns, len(self))
            else:
                rows = np.random.default_rng(seed).integers(len(self), size=_THINNED_TO)
                index = Index(columns, len(self), rows, _THINNED_TO / len(self))
            self._indexes[positions, seed] = index
        return self._indexes[positions, seed]

    def find(self, codes: Sequence[Ints], size: int) -> Offsets:
        """The row that has each of `size` tuples of arguments, or -1."""
        return self.index(tuple(range(len(codes)))).find(codes, size)


def group_rows(columns: Sequence[Ints], size: int) -> tuple[Offsets, Offsets]:
    """The first row of each distinct tuple of codes, in sorted order, and each row's place in that list."""
    key = packed(columns, size)
    if _is_rising(key):
        return np.arange(size), np.arange(size)
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    return first, group


def _is_rising(key: Offsets) -> bool:
    return bool((key[1:] > key[:-1]).all())


def packed(columns: Sequence[Ints], size: int) -> Offsets:
    """One number a row that sorts as the row does. Those of up to two columns can be compared between tables."""
    key = columns[0].astype(np.int64) if columns else np.zeros(size, np.int64)
    for column in columns[1:]:
        if key.max(initial=0) >> 31:
            key = np.unique(key, return_inverse=True)[1]
        key <<= 31
        key |= column
    return key
