"""Orders in which to eliminate atoms (minimum degree and minimum fill), and the factors that they make."""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Ints, Mask, Offsets
from mostly.solvers.native import native


class Factors(NamedTuple):
    """The given factors, and then for each atom the message that its elimination leaves behind."""

    start: Offsets
    width: Offsets
    """-1 for the message of an atom that was not eliminated."""
    scope: Ints
    bucket: Ints
    """The first atom of the scope to be eliminated, or -1."""


class _Lists(NamedTuple):
    """For each atom, a linked list of the places in `scope` that name it."""

    head: Offsets
    following: Offsets
    factor: Ints
    seen: Offsets
    queue: Offsets
    queued: Mask


def _link(factors: Factors, lists: _Lists, factor: int) -> None:
    first = factors.start[factor]
    if factors.width[factor] == 1:  # it gives its atom no neighbour, and a hub may gather very many of these
        factors.bucket[factor] = factors.scope[first]
        return
    for k in range(first, first + factors.width[factor]):
        lists.factor[k] = factor
        lists.following[k] = lists.head[factors.scope[k]]
        lists.head[factors.scope[k]] = k


def _neighbours(factors: Factors, lists: _Lists, atom: int, free: int, limit: int, visit: int) -> int:
    """Write the atom's neighbours at `scope[free:]` and count them, stopping once there are more than `limit`."""
    count = 0
    before = -1
    entry = lists.head[atom]
    lists.seen[atom] = visit
    while entry >= 0 and count <= limit:
        factor = lists.factor[entry]
        if factors.bucket[factor] < 0:
            before = entry
            for k in range(factors.start[factor], factors.start[factor] + factors.width[factor]):
                if lists.seen[factors.scope[k]] != visit:
                    lists.seen[factors.scope[k]] = visit
                    factors.scope[free + count] = factors.scope[k]
                    count += 1
        elif before < 0:
            lists.head[atom] = lists.following[entry]
        else:
            lists.following[before] = lists.following[entry]
        entry = lists.following[entry]
    return count


@native
def _eliminate(
    factors: Factors, lists: _Lists, wanted: Mask, first: Ints, order: Ints, free: int, widest: int
) -> float:
    atoms = len(wanted)
    given = len(factors.width) - atoms
    done, visit = 0, 0
    for factor in range(given):
        _link(factors, lists, factor)
    for turn in range(-1, widest):
        limit = widest - 1 if turn < 0 else turn
        front = back = 0
        for n in range(len(first) if turn < 0 else atoms):
            atom = first[n] if turn < 0 else n
            if wanted[atom] and factors.width[given + atom] < 0:
                lists.queue[back] = atom
                lists.queued[atom] = True
                back += 1
        while front < back:
            atom = lists.queue[front % atoms]
            lists.queued[atom] = False
            front += 1
            visit += 1
            count = _neighbours(factors, lists, atom, free, limit, visit)
            if count > limit:
                continue
            entry = lists.head[atom]
            while entry >= 0:
                factors.bucket[lists.factor[entry]] = atom
                entry = lists.following[entry]
            factors.start[given + atom] = free
            factors.width[given + atom] = count
            order[done] = atom
            _link(factors, lists, given + atom)
            for k in range(free, free + count):
                if turn >= 0 and not lists.queued[factors.scope[k]]:
                    lists.queue[back % atoms] = factors.scope[k]
                    lists.queued[factors.scope[k]] = True
                    back += 1
            free += count
            done += 1
    return float(done)


def elimination_order(start: Offsets, scope: Ints, wanted: Mask, widest: int, first: Ints) -> tuple[Ints, Factors]:
    """As many of the `wanted` atoms as can go without a table over more than `widest` atoms.

    Those in `first` go in that order, and then always one with the fewest neighbours.
    """
    atoms = len(wanted)
    room = len(scope) + (int(wanted.sum()) + 2) * widest  # pages that stay unused cost no memory
    factors = Factors(
        np.concatenate([start[:-1], np.zeros(atoms, np.int64)]),
        np.concatenate([np.diff(start), np.full(atoms, -1)]),
        np.empty(room, np.int32),
        np.full(len(start) - 1 + atoms, -1, np.int32),
    )
    factors.scope[: len(scope)] = scope
    seen, queue = np.zeros((2, atoms), np.int64)
    entries = np.empty(room, np.int64), np.empty(room, np.int32)
    lists = _Lists(np.full(atoms, -1), *entries, seen, queue, np.zeros(atoms, bool))
    order = np.empty(atoms, np.int32)
    return order[: int(_eliminate(factors, lists, wanted, first, order, len(scope), widest))], factors


def least_fill_order(start: Offsets, scope: Ints, widest: int) -> Ints:
    """Always an atom whose elimination links the fewest pairs of its neighbours, while any has fewer than `widest`."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for members in np.split(scope, start[1:-1]):
        for atom in (listed := members.tolist()):
            neighbours[atom].update(other for other in listed if other != atom)

    def key(atom: int) -> tuple[int, int, int]:
        around = neighbours[atom]
        return sum(len(around - neighbours[other]) - 1 for other in around), len(around), atom

    waiting = sorted(key(atom) for atom, around in neighbours.items() if len(around) < widest)
    order = []
    while waiting:
        best = heapq.heappop(waiting)
        atom = best[-1]
        if atom not in neighbours or len(neighbours[atom]) >= widest:
            continue
        if (now := key(atom)) > best:
            heapq.heappush(waiting, now)
            continue
        order.append(atom)
        around = neighbours.pop(atom)
        for other in around:
            neighbours[other] = (neighbours[other] | around) - {atom, other}
        for other in around:
            if len(neighbours[other]) < widest:
                heapq.heappush(waiting, key(other))
    return np.array(order, np.int32)
