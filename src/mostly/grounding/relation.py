"""The listed atoms of one predicate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Mask, Offsets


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

    def find(self, other: "Relation") -> Offsets:
        """For each row of `other`, the row here with the same arguments, or -1."""
        if len(self) and len(self.arguments) <= 2:
            here, there = _packed(self.arguments, len(self)), _packed(other.arguments, len(other))
            if _is_rising(here):
                places = np.minimum(np.searchsorted(here, there), len(self) - 1)
                return np.where(here[places] == there, places, -1)
        both = Relation.join([self, other], len(self.arguments))
        first, group = group_rows(both.arguments, len(both))
        found = first[group[len(self) :]]
        return np.where(found < len(self), found, -1)

    def with_rows(self, other: "Relation") -> "Relation":
        """This relation and those rows of `other` that it does not list yet."""
        both = Relation.join([self, other] if len(self) else [other], len(self.arguments))
        if _is_rising(_packed(both.arguments, len(both))):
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


def group_rows(columns: Sequence[Ints], size: int) -> tuple[Offsets, Offsets]:
    """The first row of each distinct tuple of codes, in sorted order, and each row's place in that list."""
    key = _packed(columns, size)
    if _is_rising(key):
        return np.arange(size), np.arange(size)
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    return first, group


def _is_rising(key: Offsets) -> bool:
    return bool((key[1:] > key[:-1]).all())


def _packed(columns: Sequence[Ints], size: int) -> Offsets:
    """One number a row that sorts as the row does. Those of up to two columns can be compared between tables."""
    key = columns[0].astype(np.int64) if columns else np.zeros(size, np.int64)
    for column in columns[1:]:
        if key.max(initial=0) >> 31:
            key = np.unique(key, return_inverse=True)[1]
        key <<= 31
        key |= column
    return key
