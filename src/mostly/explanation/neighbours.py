"""Which rows an atom has a say in."""

from dataclasses import dataclass

import numpy as np

from mostly.program.arrays import Floats, Ints, Mask, Offsets, owners_from, places_by_key, take_segments
from mostly.program.program import Program
from mostly.solvers.graph import Part, evaluate, extract


class _Readers:
    """For each of `size` values, the segments (rows or nodes) that read it."""

    def __init__(self, start: Offsets, read: Ints, size: int) -> None:
        self._start, places = places_by_key(read, size)
        self._reader = owners_from(start)[places]

    def __call__(self, values: Offsets) -> Offsets:
        return np.unique(self._reader[take_segments(self._start, values)[1]]).astype(np.int64)


class Neighbours:
    def __init__(self, program: Program) -> None:
        self.program = program
        size = program.atoms + len(program.graph)
        self._rows = _Readers(program.rows.start, program.rows.index, size)
        self._nodes = _Readers(program.graph.start, program.graph.child, size)

    def rows_of(self, atoms: Offsets) -> Offsets:
        """The rows that read any of `atoms`, directly or through nodes."""
        reached = frontier = atoms
        while len(frontier := np.setdiff1d(self._nodes(frontier) + self.program.atoms, reached)):
            reached = np.concatenate([reached, frontier])
        return self._rows(reached)

    def around(self, atom: int, values: Floats) -> "AtomRows":
        part = extract(self.program, self.rows_of(np.array([atom])))
        return AtomRows(part, part.atoms == atom, values[part.atoms], float(values[atom]))


@dataclass(frozen=True)
class AtomRows:
    """The rows of one atom, as it moves and the other atoms stay."""

    part: Part
    is_atom: Mask
    values: Floats
    value: float

    def _world(self, value: float) -> Floats:
        return evaluate(self.part.program, np.where(self.is_atom, value, self.values))

    def levels(self, value: float) -> Floats:
        return self.part.program.rows.levels(self._world(value))

    @property
    def weights(self) -> Floats:
        return self.part.program.penalties.weight[self.part.program.rows.rule]

    def losses(self, value: float) -> Floats:
        return self.part.program.penalties.losses(self.part.program.rows, self._world(value))

    def costs(self, value: float) -> tuple[Floats, Floats]:
        """Each row's cost if it is weighted, and its distance if it is hard."""
        losses = self.losses(value)
        hard = np.isinf(self.weights)
        return losses * np.where(hard, 0.0, self.weights), np.where(hard, losses, 0.0)
