"""Learning where several processes each hold some of the ground rules, over the same atoms and labels.

All of them run the learner, and take the same steps because whatever steers it is summed over them. Alone, every
function here changes nothing. `mostly.cluster` has the many.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, Offsets
from mostly.program.program import Program
from mostly.solvers.graph import Part, extract
from mostly.solvers.peers import ALONE, Peers


@dataclass(frozen=True)
class SolverValues:
    """The values that one process's solver sees: those that it owns, its private ones, and then its ghosts."""

    peers: Peers = ALONE
    names: Ints | None = None
    """The number of each in the learner's program. None if they are all of those, in order."""
    owned: int = 0
    size: int = 0
    """How many the learner's program has."""

    def numbers(self) -> Ints:
        """(size,) The number that each of the learner's values has here, or -1."""
        assert self.names is not None
        numbers = np.full(self.size, -1, np.int32)
        numbers[self.names] = np.arange(len(self.names))
        return numbers

    def part(self, values: Floats) -> Floats:
        return values if self.names is None else values[self.names]

    def whole(self, values: Floats) -> Floats:
        """With the values that the other processes own. An atom that no ground rule reads is 0."""
        if self.names is None:
            return values
        whole = np.zeros(self.size)
        for names, theirs in self.peers.gather((self.names[: self.owned], values[: self.owned].copy())):
            whole[names] = theirs
        whole[self.names[self.owned :]] = values[self.owned :]
        return whole


class Sharing(Protocol):
    peers: Peers
    """For sums and votes."""

    def solver_values(self, read: Mask, atoms: int) -> SolverValues:
        """`read` marks the values that this process's rows read. Those after the first `atoms` are private."""


_sharing: ContextVar[Sharing | None] = ContextVar("sharing", default=None)


@contextmanager
def sharing_rows(sharing: Sharing) -> Iterator[None]:
    token = _sharing.set(sharing)
    try:
        yield
    finally:
        _sharing.reset(token)


def learners() -> Peers:
    sharing = _sharing.get()
    return sharing.peers if sharing else ALONE


def anywhere(marked: Mask) -> Mask:
    return np.logical_or.reduce(learners().gather(marked))


def solver_values(indexes: list[Ints], size: int, atoms: int) -> SolverValues:
    """For rows and nodes that read these `indexes`. Those outside `range(size)` are not values."""
    sharing = _sharing.get()
    if sharing is None:
        return SolverValues()
    read = np.zeros(size, bool)
    for index in indexes:
        read[index[(index >= 0) & (index < size)]] = True
    return sharing.solver_values(read, atoms)


def for_solver(program: Program) -> tuple[Program, SolverValues]:
    seen = solver_values([program.rows.index, program.graph.child], program.atoms, program.atoms)
    return program if seen.names is None else renumbered(program, seen.numbers(), len(seen.names)), seen


def extract_alike(program: Program, rows: Offsets) -> Part:
    """`extract`, with the atoms that any process's rows read."""
    part = extract(program, rows)
    if _sharing.get() is None:
        return part
    read = np.zeros(program.atoms, bool)
    read[part.atoms] = True
    atoms = np.flatnonzero(anywhere(read))
    return Part(renumbered(part.program, np.searchsorted(atoms, part.atoms), len(atoms)), atoms, part.rows)


def renumbered(program: Program, numbers: Ints | Offsets, atoms: int) -> Program:
    """The same rows and nodes over so many `atoms`, among which its own have these `numbers`."""
    number = np.concatenate([numbers, atoms + np.arange(len(program.graph)), [-1]]).astype(np.int32)
    rows = replace(program.rows, index=number[program.rows.index])
    return replace(program, atoms=atoms, rows=rows, graph=replace(program.graph, child=number[program.graph.child]))
