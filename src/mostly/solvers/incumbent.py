"""The best point that a search has found, kept for each connected component apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets
from mostly.program.program import Program
from mostly.solvers.graph import Components, evaluate, find_components
from mostly.solvers.peers import ALONE, Peers


class ScoredPoint(NamedTuple):
    """Atom values, with what they cost in each component."""

    values: Floats
    cost: Floats
    excess: Floats
    """The total distance of the hard rows that miss by more than the tolerance."""


class Incumbent:
    """Points are compared first on their hard rows, then on their cost.

    Components that reach from one peer to another count as one, whose figures are the same on all peers.
    """

    def __init__(self, program: Program, values: Floats, tolerance: float, peers: Peers = ALONE) -> None:
        self.program = program
        self._tolerance = tolerance
        self._peers = peers
        self.components = find_components(program)
        self.shared = np.zeros(self.components.count, bool)
        """(components,) Marks that one."""
        if peers.any(peers.ghosts):
            self.components = _with_shared_last(self.components, peers)
            self.shared = np.append(self.shared, True)
        self._hard = program.hard_rows
        self._weight = np.where(self._hard, 0.0, program.penalties.weight[program.rows.rule])
        self.point = self.scored(values)

    @property
    def values(self) -> Floats:
        return self.point.values

    def scored(self, values: Floats) -> ScoredPoint:
        losses = self.program.penalties.losses(self.program.rows, evaluate(self.program, values))
        broken = np.where(self._hard & (losses > self._tolerance), losses, 0.0)
        cost, excess = (self.pooled(self.components.total(by_row)) for by_row in (self._weight * losses, broken))
        return ScoredPoint(values, cost, excess)

    def beats(self, new: ScoredPoint, old: ScoredPoint, by: Floats | float = 0.0) -> Mask:
        repairs = new.excess < old.excess - self._tolerance
        return repairs | ((new.excess <= old.excess) & (new.cost < old.cost - by))

    def offer(self, values: Floats, by: float = 0.0) -> None:
        """Take the values in the components where they are better, `by` so much."""
        old = self.point
        new = self.scored(values)
        wins = self.beats(new, old, by)
        self.point = ScoredPoint(
            np.where(wins[self.components.of_atom], values, old.values),
            np.where(wins, new.cost, old.cost),
            np.where(wins, new.excess, old.excess),
        )

    def move_to(self, values: Floats) -> None:
        """Take the values, whatever they cost."""
        self.point = self.scored(values)

    def replaced(self, atoms: Offsets, values: Floats) -> Floats:
        """The best values, with others at these atoms."""
        merged = self.values.copy()
        merged[atoms] = values
        return merged

    def rows_of(self, components: Mask) -> Offsets:
        return np.flatnonzero(components[self.components.of_row])

    def pooled(self, by_component: Floats) -> Floats:
        """Adds the other peers' terms to that of the shared component, in place."""
        if self.shared[-1]:
            by_component[-1] = self._peers.total(by_component[-1])
        return by_component

    def total(self, by_component: Floats) -> float:
        """The sum of pooled figures over the components of all peers."""
        return float(self._peers.total(by_component[~self.shared].sum()) + by_component[self.shared].sum())


def broken_rows(program: Program, values: Floats, tolerance: float) -> Offsets:
    """The hard rows that miss by more than the tolerance, the worst first."""
    distances = program.penalties.distances(program.rows, evaluate(program, values))
    broken = np.flatnonzero(program.hard_rows & (distances > tolerance))
    return broken[np.argsort(-distances[broken], kind="stable")]


def _with_shared_last(components: Components, peers: Peers) -> Components:
    """The components that hold an atom which two peers have, as one more. Their old numbers are left unused."""
    atoms = len(components.of_atom)
    number = np.arange(components.count, dtype=np.int32)
    number[components.of_atom[peers.marked_anywhere(np.arange(atoms) >= atoms - peers.ghosts)]] = components.count
    labels = {name: number[getattr(components, name)] for name in ("of_atom", "of_node", "of_row")}
    return replace(components, count=components.count + 1, **labels)
