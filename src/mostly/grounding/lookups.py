"""Finding many tuples of codes in a table at once, in constant time for each."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Ints, Offsets

_SLOTS_A_KEY = 4  # at least; few lookups then need a second probe
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing: 2 ** 64 over the golden ratio


class DirectTable:
    """A cell for every tuple within the columns' ranges, and a border of empty cells for all the others."""

    def __init__(self, columns: Sequence[Ints]) -> None:
        """The tuples must be distinct."""
        self._ranges = [(column.min(), np.uint32(np.ptp(column) + 1)) for column in columns]
        size = len(columns[0])
        self._cells = np.full(self.cells_for(columns), -1, np.int16 if size < 1 << 15 else np.int32)
        self._cells[self._cell_of(columns)] = np.arange(size)

    @staticmethod
    def cells_for(columns: Sequence[Ints]) -> int:
        return math.prod(int(np.ptp(column)) + 2 for column in columns)

    def find(self, codes: Sequence[Ints]) -> Offsets:
        """The place of each tuple, or -1."""
        return self._cells.take(self._cell_of(codes)).astype(np.int64)

    def _cell_of(self, codes: Sequence[Ints]) -> NDArray[Any]:
        cell = None
        for column, (least, size) in zip(codes, self._ranges, strict=True):
            # As unsigned numbers, the codes below the range lie above it.
            place = np.subtract(column, least, dtype=np.int32).view(np.uint32)
            np.minimum(place, size, out=place)
            if cell is not None:
                cell *= size + np.uint32(1)
                place += cell
            cell = place
        assert cell is not None
        return cell


class HashTable:
    """Open addressing with linear probing. All keys make their first probe together, then their second, and so on."""

    def __init__(self, keys: NDArray[Any]) -> None:
        """The keys must be distinct, and none negative."""
        bits = (_SLOTS_A_KEY * len(keys)).bit_length()
        self._shift = np.uint64(64 - bits)
        self._keys = np.append(keys.astype(np.int64), -1)
        self._slots = np.full(1 << bits, -1, np.int32)
        waiting = np.arange(len(keys), dtype=np.int32)
        slot = self._first_slot(self._keys[:-1])
        while len(waiting):
            free = self._slots[slot] < 0
            self._slots[slot[free]] = waiting[free]
            refused = self._slots[slot] != waiting
            waiting = waiting[refused]
            slot = (slot[refused] + 1) & (len(self._slots) - 1)

    def find(self, keys: NDArray[Any]) -> Offsets:
        """The place of each key, or -1."""
        keys = keys.astype(np.int64, copy=False)
        slot = self._first_slot(keys)
        found = self._slots.take(slot).astype(np.int64)
        missed = np.flatnonzero((self._keys.take(found) != keys) & (found >= 0))
        slot = slot[missed]
        while len(missed):
            slot = (slot + 1) & (len(self._slots) - 1)
            found[missed] = place = self._slots.take(slot)
            again = (self._keys.take(place) != keys[missed]) & (place >= 0)
            missed = missed[again]
            slot = slot[again]
        return found

    def _first_slot(self, keys: Offsets) -> Offsets:
        mixed = keys.view(np.uint64) * _MULTIPLIER
        mixed >>= self._shift
        return mixed.view(np.int64)
