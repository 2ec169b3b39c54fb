"""A compact copy of the rows that the iteration runs over. Rows that stay satisfied are left out."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Mask, Numbers, Offsets, offsets_from
from mostly.program.sparse import KernelRows
from mostly.solvers.convex.problem import LOOK_AHEAD, Reals, is_single, parts_for, span
from mostly.solvers.native import TwoD, native
from mostly.solvers.threads import Team

Marks = NDArray[np.uint8]
"""(rows,) FAR from being violated at every check so far, NEAR it at some check, or INSIDE the working set."""

FAR, NEAR, INSIDE = 0, 1, 2

STRIPE = 15
"""Rows are ordered by their first atom's number without this many bits. A stripe of atoms fits a core's own cache."""


class WorkingSet(NamedTuple):
    """Rows of two atoms come first, then those of three, then the rest."""

    origin: Numbers
    """The number that each row has in the whole problem."""
    start: Numbers
    atom: Numbers
    """Padded, so that the loops can look ahead without a test."""
    coefficient: Reals
    offset: Reals
    two_sided: Mask
    limit: Reals
    """`problem.conjugate` in one number: the cap, or minus the curvature if that is not 0."""
    ends: Offsets
    """(3,) Where each of the three groups of rows ends."""
    cuts: Offsets
    """(parts + 1,) Where each thread's rows begin."""


def gather_working_set(
    rows: KernelRows, size: int, marks: Marks, real: type[np.floating[Any]], team: Team
) -> WorkingSet:
    """Copy the marked rows that couple atoms, and mark them INSIDE. Their penalties are still to be filled in."""
    counts = np.zeros((3, (size >> STRIPE) + 1), np.int64)
    _count(rows, marks, counts)
    free = offsets_from(counts.ravel())
    count = int(free[-1])
    ends = np.cumsum(counts.sum(axis=1))
    narrowest: Any = np.uint32 if len(rows.column) < 2**32 else np.int64
    origin = np.empty(count, np.uint32)
    start = np.zeros(count + 1, narrowest)
    _order(rows, marks, free[:-1].reshape(counts.shape), origin, start)
    entries = int(np.cumsum(start, dtype=narrowest, out=start)[-1])
    parts = parts_for(entries, size, team.workers)
    working = WorkingSet(
        origin=origin,
        start=start,
        atom=np.zeros(entries + LOOK_AHEAD, np.uint32),
        coefficient=np.empty(entries, real),
        offset=np.empty(count, real),
        two_sided=np.empty(count, np.bool_),
        limit=np.empty(count, real),
        ends=ends,
        cuts=np.searchsorted(start, (np.arange(parts + 1) * entries // parts).astype(narrowest)).astype(np.int64),
    )
    team.run(_copy.bind(rows, working), parts)
    return working


def _bucket(rows: KernelRows, row: int) -> tuple[int, int]:
    first = rows.start[row]
    end = rows.start[row + 1]
    group = end - first - 2 if 2 <= end - first <= 3 else 2
    return group, rows.column[first] >> STRIPE


@native
def _count(rows: KernelRows, marks: Marks, counts: TwoD[Offsets]) -> None:
    for row in range(len(marks)):
        if marks[row] != FAR:
            if rows.start[row] == rows.start[row + 1] or is_single(rows, row):
                marks[row] = FAR
            else:
                marks[row] = INSIDE
                counts[_bucket(rows, row)] += 1


@native
def _order(rows: KernelRows, marks: Marks, free: TwoD[Offsets], origin: Numbers, widths: Numbers) -> None:
    for row in range(len(marks)):
        if marks[row] == INSIDE:
            bucket = _bucket(rows, row)
            place = free[bucket]
            free[bucket] += 1
            origin[place] = row
            widths[place + 1] = rows.start[row + 1] - rows.start[row]


@native
def _copy(rows: KernelRows, working: WorkingSet, part: int, parts: int) -> None:
    for place in span(working.cuts, part):
        row, to = working.origin[place], working.start[place]
        working.offset[place] = rows.offset[row]
        for k in span(rows.start, row):
            working.atom[to], working.coefficient[to] = rows.column[k], rows.coefficient[k]
            to += 1
