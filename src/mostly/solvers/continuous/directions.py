"""Sparse directions that keep linear equalities.

Any basis of the equalities' null space lets a chain reach every inner point of the feasible set. The choice of basis
decides only how fast, so the atoms that can move farthest are chosen as pivots.
"""

from dataclasses import dataclass, replace

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, owners_from
from mostly.program.sparse import SparseRows
from mostly.solvers.continuous.constraints import shares_no_variable

TURNS = 3
"""Bases that take turns, one in each sweep."""
ALWAYS = -1
_CANCELLED = 1e-10
_ROUND_EFFORT = 5_000  # the entries that the fixed cost of a round is worth
_SMALLEST_PIVOT = 0.1  # of an equality's largest coefficient


@dataclass(frozen=True)
class Lines:
    steps: SparseRows
    """How much each line moves each of its atoms."""
    turn: Ints
    """Below `TURNS`, or `ALWAYS`."""

    def and_always(self, steps: SparseRows) -> "Lines":
        return Lines(SparseRows.stack(self.steps, steps), np.append(self.turn, np.full(len(steps), ALWAYS, np.int32)))


def lines_within(equalities: SparseRows, room: Floats, random: np.random.Generator) -> Lines:
    """The axes of the atoms outside the equalities, and bases for the rest. `room` is how far each atom can move."""
    free = np.bincount(equalities.index, minlength=len(room)) == 0
    bases = [null_space(equalities, room, random) for _ in range(TURNS)]
    lines = Lines(
        SparseRows.stack(*bases), np.repeat(np.arange(TURNS, dtype=np.int32), [len(basis) for basis in bases])
    )
    return lines.and_always(SparseRows.variables(np.flatnonzero(free)))


def null_space(
    equalities: SparseRows, room: Floats, random: np.random.Generator, *, effort: float = np.inf
) -> SparseRows:
    """A basis over the equalities' atoms, by Gaussian elimination of many equalities at a time.

    After `effort` entries, it gives just the directions that are finished.
    """
    basis = SparseRows.variables(np.unique(equalities.index))
    finished = []
    while True:
        pending = _without_rounding(equalities.substitute(basis.transposed(len(room))))  # over the lines of the basis
        binding = np.diff(pending.start) > 0
        used = np.bincount(pending.index, minlength=len(basis)) > 0
        finished.append(basis[~used])
        effort -= len(basis.index) + len(pending.index) + _ROUND_EFFORT
        if not binding.any() or effort < 0:
            return SparseRows.stack(*finished)
        basis, equalities = basis[used], equalities[binding]
        pending = replace(pending, index=(np.cumsum(used, dtype=np.int32) - 1)[pending.index])[binding]
        preference = _room_along(basis, room) * random.lognormal(0.0, 0.5, len(basis)) / np.diff(basis.start)
        chosen, may_lead = _choose(pending, random)
        basis = _without_rounding(_combinations(pending, chosen, may_lead, preference).substitute(basis))
        basis = basis * (1 / basis.largest())
        equalities = equalities[~chosen]


def _without_rounding(forms: SparseRows) -> SparseRows:
    forms = forms.merged()
    return replace(forms.keep(np.abs(forms.coefficient) > _CANCELLED), offset=np.zeros(len(forms)))


def _room_along(lines: SparseRows, room: Floats) -> Floats:
    return np.minimum.reduceat(room[lines.index] / np.abs(lines.coefficient), lines.start[:-1])


def _apart(forms: SparseRows, random: np.random.Generator) -> Mask:
    """Some forms, at least one, that share no variable. Short ones go first, since they keep the basis sparse."""
    rank = np.empty(len(forms), np.int64)
    rank[np.lexsort((random.random(len(forms)), np.diff(forms.start)))] = np.arange(len(forms))
    best = np.full(forms.index.max() + 1, len(forms))
    np.minimum.at(best, forms.index, rank[owners_from(forms.start)])
    chosen: Mask = np.minimum.reduceat(best[forms.index], forms.start[:-1]) == rank
    return chosen


def _choose(equalities: SparseRows, random: np.random.Generator) -> tuple[Mask, Mask]:
    """The equalities to eliminate together, and the entries that may be their pivots: no other of them has those."""
    owner = owners_from(equalities.start)
    sturdy = np.abs(equalities.coefficient) >= _SMALLEST_PIVOT * equalities.largest()[owner]
    private = sturdy & (np.bincount(equalities.index)[equalities.index] == 1)
    apart = _apart(equalities, random)
    with_private = np.bincount(owner[private], minlength=len(equalities)) > 0
    return (with_private, private) if with_private.sum() > 2 * apart.sum() else (apart, sturdy)


def _combinations(equalities: SparseRows, chosen: Mask, may_lead: Mask, preference: Floats) -> SparseRows:
    """Every line but the pivots, with as much of its leaders as leaves the chosen equalities unchanged.

    A line's leader is the pivot. In an isolated equality it is the next roomier line instead, which mixes faster but
    would fill in the other equalities, if there were any.
    """
    isolated = shares_no_variable(equalities)[chosen]
    may_lead = may_lead[chosen[owners_from(equalities.start)]]
    equalities = equalities[chosen]
    owner = owners_from(equalities.start)
    order = np.lexsort((-preference[equalities.index], ~may_lead, owner))
    line, slope = equalities.index[order], equalities.coefficient[order]
    follower = np.flatnonzero(np.arange(len(order)) != equalities.start[owner])
    leader = np.where((isolated[owner] & may_lead[order])[follower], follower - 1, equalities.start[owner[follower]])
    every = np.arange(len(preference))
    leaders = SparseRows.variables(line[leader]) * (slope[follower] / slope[leader])
    combined = SparseRows.variables(every) - SparseRows.variables(line[follower]).transposed(len(every)).substitute(
        leaders
    )
    return combined[np.delete(every, line[equalities.start[:-1]])]
