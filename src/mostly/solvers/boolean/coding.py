"""One-of-k sets as variables written in binary, so that a table over a set has about k entries, not 2^k."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Offsets, offsets_from, owners_from
from mostly.program.graph import Graph, Kind, join_graphs
from mostly.program.hinges import Hinges
from mostly.program.program import Program
from mostly.program.sparse import SparseRows


class BinaryCoding:
    """In `program`, the atoms of the rows `blocks` are nodes over new atoms, the bits of the true atom's rank.

    Rows keep their numbers. A block's row reads all its bits and forbids the numbers that stand for nothing, so entry
    r of its table is the case that the atom of rank r is true. Where none need be, that is the next number.
    """

    def __init__(self, given: Program, blocks: Offsets) -> None:
        members = given.rows[blocks]
        self.blocks = blocks
        self.members = members.index
        self.block = owners_from(members.start)
        """(members,) The place of each one's row in `blocks`."""
        self.rank = np.arange(len(self.members)) - members.start[self.block]
        self.others = np.setdiff1d(np.arange(given.atoms), self.members)
        """The atoms that stay. They come first."""
        optional = ~given.penalties.two_sided[given.rows.rule[blocks]]
        sizes = np.diff(members.start)
        start = offsets_from(np.ceil(np.log2(np.where(optional, sizes + 1, sizes))).astype(np.int64))
        place = np.arange(start[-1]) - start[owners_from(start)]
        bits = (len(self.others) + np.arange(start[-1])).astype(np.int32)
        self._numbers = SparseRows(start, bits, (1 << place).astype(np.float64), np.zeros(len(blocks)))

        atoms = len(self.others) + len(bits)
        number = np.full(given.atoms + len(given.graph) + 1, -1, np.int32)
        number[self.others] = np.arange(len(self.others))
        number[self.members] = atoms + np.arange(len(self.members))
        number[given.atoms : -1] = atoms + len(self.members) + np.arange(len(given.graph))
        graph = join_graphs([self._indicators(), given.graph.take(np.arange(len(given.graph)), number)])
        order = np.arange(len(given.rows))
        order[blocks[optional]] = len(order) + np.arange(np.count_nonzero(optional))
        limits = (self._numbers - sizes.astype(np.float64))[optional]
        levels = SparseRows.stack(replace(given.rows, index=number[given.rows.index]), limits)[order]
        self.program = replace(given, atoms=atoms, rows=Hinges.of(levels, given.rows.rule), graph=graph)

    def _indicators(self) -> Graph:
        """For each member, the conjunction of the bits being those of its rank."""
        bits = self._numbers[self.block]
        is_set = self.rank[owners_from(bits.start)] & bits.coefficient.astype(np.int64) > 0
        shift = np.where(is_set, 0.0, 1.0)
        shift[bits.start[:-1]] -= np.diff(bits.start) - 1
        return Graph.of_kind(Kind.SUM, bits.start, bits.index, np.where(is_set, 1.0, -1.0), shift)

    def decoded(self, worlds: NDArray[np.uint8]) -> NDArray[np.uint8]:
        decoded = np.zeros((len(worlds), len(self.others) + len(self.members)), np.uint8)
        decoded[:, self.others] = worlds[:, : len(self.others)]
        terms = worlds[:, self._numbers.index] * self._numbers.coefficient.astype(np.int32)
        decoded[:, self.members] = np.add.reduceat(terms, self._numbers.start[:-1], axis=1)[:, self.block] == self.rank
        return decoded
