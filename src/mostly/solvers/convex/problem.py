"""The problem as the kernels see it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats
from mostly.program.sparse import KernelRows
from mostly.solvers.peers import Peers

Reals = NDArray[np.float64 | np.float32]
"""Single or double precision, whichever the iteration runs in."""

ROUNDING = 2.0**-50
"""The relative error allowed for in a short sum of doubles."""

GRAIN = 100_000
"""Fewer entries than this are done sooner than another thread wakes."""

LOOK_AHEAD = 96
"""An atom is prefetched this many entries before it is needed. Once atoms outgrow the cache, that halves the time."""


class Scales(NamedTuple):
    """The range of the soft weights above 0."""

    lightest: float
    typical: float
    """The median over a sample of the rows."""
    heaviest: float


def scales_of(rows: KernelRows, weight: Floats, peers: Peers) -> Scales:
    counts = (weight > 0) & (weight < np.inf)
    sample = rows.rule[:: 1 + len(rows.rule) // 256]
    found = peers.gather((weight[counts], weight[sample[counts[sample]]]))
    soft, seen = (np.sort(np.concatenate(arrays)).tolist() for arrays in zip(*found, strict=True))
    return Scales(soft[0], seen[len(seen) // 2] if seen else soft[0], soft[-1]) if soft else Scales(1.0, 1.0, 1.0)


def parts_for(entries: int, atoms: int, workers: int) -> int:
    """How many threads pay off. Each sums into its own copy of the atoms, which must not outweigh its rows."""
    return max(1, min(workers, entries // GRAIN, 1 + entries // max(atoms, 1)))


def span(start: NDArray[np.integer], segment: int) -> range:
    return range(np.uint64(start[segment]), np.uint64(start[segment + 1]))


def portion(count: int, part: int, parts: int) -> range:
    """One of `parts` equal shares of `range(count)`."""
    return range(np.uint32(count * part // parts), np.uint32(count * (part + 1) // parts))


def clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


def is_single(rows: KernelRows, row: int) -> bool:
    """Whether the row reads just one atom, and that is no ghost. Such rows are folded into their atom."""
    first = rows.start[row]
    return rows.start[row + 1] - first == 1 and rows.coefficient[first] != 0 and rows.column[first] < rows.owned[0]


def conjugate(weight: float, squared: bool) -> tuple[float, float]:
    """The convex conjugate of a row's cost is `curvature * y^2 / 2` for y up to a cap. Gives both."""
    if squared and weight > 0:
        return np.inf, 0.5 / weight
    return weight, 0.0
