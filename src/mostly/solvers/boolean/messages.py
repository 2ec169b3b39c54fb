"""The passes of variable elimination.

An atom's clique is the atom, as bit 0, and the scope of its message. The upward pass leaves the chance that the atom
is true given that scope, and the other passes need nothing else.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Ints, Offsets
from mostly.solvers.native import TwoD, native
from mostly.solvers.streams import Stream, uniform


class BucketTree(NamedTuple):
    order: Ints
    scope_start: Offsets  # (factors,)
    width: Offsets  # (factors,)
    scope: Ints
    table_start: Offsets  # (factors + 1,)
    member_start: Offsets  # (atoms + 1,) offsets into `member`
    member: Offsets
    """The factors in each atom's bucket."""
    chance: Floats
    """Laid out like the tables, and used at those of the messages."""


def message_of(tree: BucketTree, atom: int) -> int:
    return len(tree.width) - (len(tree.member_start) - 1) + atom


def project(tree: BucketTree, atom: int, factor: int, place: Ints) -> None:
    """For each entry of the atom's clique, the matching place in the factor's table."""
    message = message_of(tree, atom)
    place[0] = 0
    for bit in range(tree.width[message] + 1):
        other = tree.scope[tree.scope_start[message] + bit - 1] if bit else atom
        stride = 0
        for k in range(tree.width[factor]):
            if tree.scope[tree.scope_start[factor] + k] == other:
                stride = 1 << k
        for entry in range(1 << bit):
            place[(1 << bit) + entry] = place[entry] + stride


@native
def send_up(tree: BucketTree, cost: TwoD[Floats], clique: TwoD[Floats], place: Ints, maximise: int) -> None:
    """Fill in the messages of `cost`: minus the log of the summed mass, or with `maximise` the least cost.

    A cost is the sum of a column of `cost`. All its parts but the last add up exactly, and infinities are in the last.
    """
    last = len(cost) - 1
    for atom in tree.order:
        message = message_of(tree, atom)
        size = 1 << tree.width[message]
        first = tree.table_start[message]
        for part in range(len(cost)):
            for entry in range(2 * size):
                clique[part, entry] = 0.0
        for k in range(tree.member_start[atom], tree.member_start[atom + 1]):
            project(tree, atom, tree.member[k], place)
            table = tree.table_start[tree.member[k]]
            for part in range(len(cost)):
                for entry in range(2 * size):
                    clique[part, entry] += cost[part, table + place[entry]]
        for entry in range(size):
            difference = 0.0  # true less false; NaN if both are infinite
            for part in range(len(cost)):
                difference += clique[part, 2 * entry + 1] - clique[part, 2 * entry]
            cheaper = 2 * entry + 1 if difference < 0.0 else 2 * entry
            for part in range(len(cost)):
                cost[part, first + entry] = clique[part, cheaper]
            odds = 0.0
            if not maximise and abs(difference) < math.inf:
                odds = math.exp(-abs(difference))
                cost[last, first + entry] -= math.log(1.0 + odds)
            tree.chance[first + entry] = (1.0 if difference < 0.0 else odds) / (1.0 + odds)


@native
def send_down(tree: BucketTree, belief: Floats, marginal: Floats, clique: Floats, place: Ints) -> None:
    """Add to `belief`, which starts at 0, the distribution over each factor's scope."""
    for step in range(len(tree.order) - 1, -1, -1):
        atom = tree.order[step]
        message = message_of(tree, atom)
        size = 1 << tree.width[message]
        first = tree.table_start[message]
        for entry in range(size):
            mass = belief[first + entry] if size > 1 else 1.0
            clique[2 * entry + 1] = mass * tree.chance[first + entry]
            clique[2 * entry] = mass * (1.0 - tree.chance[first + entry])
            marginal[atom] += clique[2 * entry + 1]
        for k in range(tree.member_start[atom], tree.member_start[atom + 1]):
            project(tree, atom, tree.member[k], place)
            table = tree.table_start[tree.member[k]]
            for entry in range(2 * size):
                belief[table + place[entry]] += clique[entry]


@native
def draw(tree: BucketTree, worlds: TwoD[NDArray[np.uint8]], stream: Stream) -> None:
    for world in range(len(worlds)):
        for step in range(len(tree.order) - 1, -1, -1):
            atom = tree.order[step]
            message = message_of(tree, atom)
            entry = tree.table_start[message]
            for bit in range(tree.width[message]):
                if worlds[world, tree.scope[tree.scope_start[message] + bit]]:
                    entry += 1 << bit
            worlds[world, atom] = uniform(stream) < tree.chance[entry]


@native
def multiply_up(tree: BucketTree, tables: NDArray[np.complex128], clique: NDArray[np.complex128], place: Ints) -> None:
    """Fill in the messages of `tables`: the expected product of the complex factors below each."""
    for atom in tree.order:
        message = message_of(tree, atom)
        size = 1 << tree.width[message]
        first = tree.table_start[message]
        for entry in range(size):
            clique[2 * entry] = 1.0 - tree.chance[first + entry]
            clique[2 * entry + 1] = tree.chance[first + entry]
        for k in range(tree.member_start[atom], tree.member_start[atom + 1]):
            project(tree, atom, tree.member[k], place)
            table = tree.table_start[tree.member[k]]
            for entry in range(2 * size):
                clique[entry] *= tables[table + place[entry]]
        for entry in range(size):
            tables[first + entry] = clique[2 * entry] + clique[2 * entry + 1]
