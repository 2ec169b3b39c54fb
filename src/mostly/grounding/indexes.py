"""Tables as sorted arrays, in which rows are found by binary search, or in a lookup table if that pays."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.grounding.lookups import DirectTable, HashTable
from mostly.program.arrays import Ints, Offsets

_FEWEST_LOOKUPS = 2000
_ROWS_A_LOOKUP = 8  # a binary search takes as long as entering so many rows into a lookup table
_CELLS_A_LOOKUP = 32  # a direct table saves a lookup as much time as it takes to fill so many cells
_MOST_CELLS = 1 << 23


class _KeyRuns(NamedTuple):
    """The runs of rows with equal keys. After the last comes an empty one, which -1 finds."""

    table: DirectTable | HashTable
    first: Offsets
    length: Offsets


class Index:
    """The rows of a table, in the order of some of its columns."""

    def __init__(self, columns: Sequence[Ints], size: int, rows: Offsets | None = None, share: float = 1.0) -> None:
        """`rows` are the only ones to hold, and `share` is the chance that each row had of being among them."""
        self.share = share
        self._columns = columns
        self._groups: _KeyRuns | None = None
        self._lookups = 0
        self._rows = rows
        self._size = size if rows is None else len(rows)
        self._keys = _keys([self._at(column) for column in columns])
        if any((key[1:] < key[:-1]).any() for key in self._keys):
            order = np.lexsort([self._at(column) for column in reversed(columns)])
            self._rows = order if rows is None else rows[order]
            self._keys = _keys([self._at(column) for column in columns])

    def ranges(self, codes: Sequence[Ints], size: int) -> tuple[Offsets, Offsets]:
        """For each of `size` tuples of codes, the first place of the rows that have it, and how many those are."""
        if not (codes and self._size):
            return np.zeros(size, np.int64), np.full(size, self._size, np.int64)
        if groups := self._groups_for(size):
            group = self._group_of(groups, codes)
            return groups.first.take(group), groups.length.take(group)
        wanted = self._key_of(codes)
        first = np.searchsorted(self._keys[-1], wanted)
        return first, np.searchsorted(self._keys[-1], wanted, "right") - first

    def find(self, codes: Sequence[Ints], size: int) -> Offsets:
        """For each of `size` tuples of codes, the first row that has it, or -1."""
        if not (codes and self._size):
            return np.full(size, 0 if self._size else -1, np.int64)
        if groups := self._groups_for(size):
            group = self._group_of(groups, codes)
            if self._rows is None and len(groups.first) > self._size:
                return group
            return np.where(group >= 0, self.rows(groups.first.take(group)), -1)
        wanted = self._key_of(codes)
        first = np.minimum(np.searchsorted(self._keys[-1], wanted), self._size - 1)
        return np.where(self._keys[-1][first] == wanted, self.rows(first), -1)

    def _groups_for(self, lookups: int) -> _KeyRuns | None:
        """A lookup table is made once the slower way has cost as much: first a hash table, then a direct one."""
        self._lookups += lookups
        if self._lookups < max(_FEWEST_LOOKUPS, self._size // _ROWS_A_LOOKUP):
            return None
        is_direct = self._cells <= min(_CELLS_A_LOOKUP * self._lookups, _MOST_CELLS)
        if self._groups is None or (is_direct and isinstance(self._groups.table, HashTable)):
            keys = self._keys[-1]
            first = np.append(0, np.flatnonzero(keys[1:] != keys[:-1]) + 1)
            table = (
                DirectTable([each[self.rows(first)] for each in self._columns]) if is_direct else HashTable(keys[first])
            )
            self._groups = _KeyRuns(table, np.append(first, 0), np.append(np.diff(first, append=self._size), 0))
        return self._groups

    @cached_property
    def _cells(self) -> int:
        return DirectTable.cells_for(self._columns)

    def _group_of(self, groups: _KeyRuns, codes: Sequence[Ints]) -> Offsets:
        table = groups.table
        return table.find(codes) if isinstance(table, DirectTable) else table.find(self._key_of(codes))

    def _key_of(self, codes: Sequence[Ints]) -> NDArray[Any]:
        wanted: NDArray[Any] = codes[0] if len(codes) == 1 else _pair(codes[0], codes[1])
        for key, column in zip(self._keys, codes[2:], strict=False):
            first = np.searchsorted(key, wanted)
            wanted = _pair(np.where(key[np.minimum(first, self._size - 1)] == wanted, first, self._size), column)
        return wanted

    def rows(self, places: Offsets) -> Offsets:
        return places if self._rows is None else self._rows[places]

    def _at(self, column: Ints) -> Ints:
        return column if self._rows is None else column[self._rows]


def _keys(columns: Sequence[Ints]) -> list[NDArray[Any]]:
    """Keys that sort as the first two columns do, the first three, and so on. A prefix stands as its first row."""
    if len(columns) < 2:
        return list(columns)
    keys = [_pair(columns[0], columns[1])]
    for column in columns[2:]:
        is_first = np.diff(keys[-1], prepend=-1) != 0
        keys.append(_pair(np.maximum.accumulate(np.where(is_first, np.arange(len(column)), 0)), column))
    return keys


def _pair(high: NDArray[Any], low: Ints) -> Offsets:
    key = high.astype(np.int64)
    key <<= 31
    key |= low
    return key
