"""Array types, and helpers for ragged arrays stored as offsets."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Offsets = NDArray[np.int64]
Mask = NDArray[np.bool_]
Numbers = NDArray[np.uint32]
"""Numbers of rows, rules and atoms. They are unsigned so that kernels need not test for negative indices."""

_T = TypeVar("_T", bound=np.generic)


def plain(array: NDArray[np.generic], dtype: type[_T], *, writable: bool = True) -> NDArray[_T]:
    """Contiguous and aligned, as kernels need their arrays. It is copied only if it is not."""
    same = np.asarray(array, dtype, order="C")
    return same if same.flags.aligned and (same.flags.writeable or not writable) else same.copy()


def offsets_from(counts: NDArray[np.integer]) -> Offsets:
    start = np.zeros(len(counts) + 1, np.int64)
    np.add.accumulate(counts, dtype=np.int64, out=start[1:])
    return start


def lengths_from(start: Offsets) -> Offsets:
    """Small solves call these helpers thousands of times, so they avoid NumPy's wrappers, such as `np.diff`."""
    return start[1:] - start[:-1]


def owners_from(start: Offsets) -> Ints:
    """For each entry, the number of the segment that holds it."""
    return np.arange(len(start) - 1, dtype=np.int32).repeat(lengths_from(start))


def take_segments(start: Offsets, chosen: NDArray[np.integer]) -> tuple[Offsets, Offsets]:
    """The offsets of the chosen segments laid end to end, and the old position of each of their entries."""
    first = start[chosen]
    counts = start[chosen + 1] - first
    new_start = offsets_from(counts)
    return new_start, (first - new_start[:-1]).repeat(counts) + np.arange(new_start[-1])


def sum_by(owner: NDArray[np.integer], values: Floats, size: int) -> Floats:
    return np.bincount(owner, values, size).astype(np.float64, copy=False)


def places_in(ordered: Ints, codes: Ints) -> Offsets:
    """Where each code stands among the sorted ones, which have them all. A table is faster than searching for many."""
    if not len(codes) or int(ordered[-1]) - int(ordered[0]) > 4 * len(codes):
        return np.searchsorted(ordered, codes)
    table = np.zeros(ordered[-1] - ordered[0] + 1, np.int64)
    table[ordered - ordered[0]] = np.arange(len(ordered))
    return table[codes - ordered[0]]


def places_by_key(key: NDArray[np.integer], size: int) -> tuple[Offsets, Offsets]:
    """Offsets by key from 0 to `size`, and the places of the keys in that order, leaving out -1."""
    places = np.flatnonzero(key >= 0)
    return offsets_from(np.bincount(key[places], minlength=size)), places[np.argsort(key[places], kind="stable")]
