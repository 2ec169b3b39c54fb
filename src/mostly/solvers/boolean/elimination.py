"""Exact inference by variable elimination, on each component that allows it. On a dense one that is enumeration."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Mask, offsets_from, owners_from, sum_by
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.solvers.boolean import messages
from mostly.solvers.boolean.ordering import elimination_order
from mostly.solvers.boolean.tables import Tabulator
from mostly.solvers.graph import find_components
from mostly.solvers.streams import Stream, new_stream

WIDEST = 25
"""The most atoms in one table."""
EFFORT = 1e9
"""Visits to table entries that a default run may spend: a few seconds."""
_ENTRY = 32  # what holding a table entry counts as, which keeps a default run within about a gigabyte
_CHEAP = 400  # a component that takes no more than this for each atom and row is not charged


class Elimination:
    """Takes on the cheapest components, as far as `effort` reaches. Weights can change without planning again."""

    def __init__(self, program: Program, effort: float) -> None:
        self._program, parts = program, find_components(program)
        tabulator = Tabulator(program, WIDEST)
        width = tabulator.width
        work = parts.total(np.where(width > WIDEST, np.inf, 2.0**width * (tabulator.effort + width + _ENTRY)))
        size = np.bincount(parts.of_row, minlength=parts.count)
        cheap = np.where(size > 0, _CHEAP * (size + np.bincount(parts.of_atom, minlength=parts.count)), np.inf)
        cheap[parts.of_row[np.diff(program.rows.start) == 0]] = np.inf
        cheap[np.isfinite(cheap) & (effort == 0)] = 0
        hopeful = work <= np.maximum(effort, cheap)

        rows = np.flatnonzero(hopeful[parts.of_row])
        order, factors = elimination_order(*tabulator.scopes(rows), hopeful[parts.of_atom], WIDEST)
        members = np.bincount(factors.bucket[factors.bucket >= 0], minlength=program.atoms)
        left = factors.width[len(rows) :]
        work += sum_by(parts.of_atom, np.where(left < 0, np.inf, 2.0**left * (4 * members + _ENTRY)), parts.count)
        chosen = _cheapest(np.where(work <= cheap, 0.0, work), effort)

        self.atoms: Mask = chosen[parts.of_atom]
        self.rows: Mask = chosen[parts.of_row]
        self.work = float(work[chosen].sum())
        self.row_start, self.losses = tabulator.losses(np.flatnonzero(self.rows))
        """The tables of the rows taken on, at weight 1."""
        used = np.concatenate([self.rows[rows], self.atoms])
        table_start = offsets_from(np.where(used, 1 << factors.width.clip(0), 0))
        member = np.flatnonzero(used & (factors.bucket >= 0))
        self._roots = table_start[:-1][used & (factors.width == 0)]
        self._largest = 2 << int(left[self.atoms].max(initial=0))
        self._tree = messages.Tree(
            order[self.atoms[order]],
            factors.start,
            factors.width,
            factors.scope,
            table_start,
            offsets_from(members * self.atoms),
            member[np.argsort(factors.bucket[member], kind="stable")],
            np.zeros(table_start[-1]),
        )

    def weigh(self, weight: Floats, *, maximise: bool = False) -> float:
        """Minus the log of the mass of the components taken on, or their least cost; infinite if they are infeasible.

        The other methods describe the distribution at the weights last given. With `maximise` that is one best world.
        """
        weights = np.repeat(weight[self._program.rows.rule[self.rows]], np.diff(self.row_start))
        cost = np.zeros(len(self._tree.chance))
        np.multiply(weights, self.losses, out=cost[: len(weights)], where=np.isfinite(weights) | (self.losses > SLACK))
        messages.send_up(self._tree, cost, *self._room(np.float64), int(maximise))
        return float(cost[self._roots].sum())

    def expectations(self) -> tuple[Floats, Floats]:
        """Each atom's probability and each row's expected loss; 0 for those not taken on."""
        belief, marginal = np.zeros(len(self._tree.chance)), np.zeros(self._program.atoms)
        belief[self._roots] = 1.0
        messages.send_down(self._tree, belief, marginal, *self._room(np.float64))
        losses, terms = np.zeros(len(self.rows)), belief[: len(self.losses)] * self.losses
        losses[self.rows] = sum_by(owners_from(self.row_start), terms, len(self.row_start) - 1)
        return marginal.clip(0, 1), losses

    def expected_product(self, factors: NDArray[Any]) -> complex:
        """Of one factor a row, given as tables like `losses`."""
        tables = np.zeros(len(self._tree.chance), np.complex128)
        tables[: len(factors)] = factors
        messages.multiply_up(self._tree, tables, *self._room(np.complex128))
        return complex(tables[self._roots].prod())

    def draw(self, count: int, stream: Stream) -> NDArray[np.uint8]:
        """(count, atoms) Independent worlds; 0 for the atoms not taken on."""
        worlds = np.zeros((count, self._program.atoms), np.uint8)
        messages.draw(self._tree, worlds, stream)
        return worlds

    def best_world(self) -> tuple[Floats, float]:
        cost = self.weigh(self._program.penalties.weight, maximise=True)
        return self.draw(1, new_stream(0))[0].astype(np.float64), cost

    def _room(self, dtype: type[np.generic]) -> tuple[NDArray[Any], NDArray[np.int32]]:
        return np.empty(self._largest, dtype), np.empty(self._largest, np.int32)


def _cheapest(work: Floats, effort: float) -> Mask:
    order = np.argsort(work, kind="stable")
    chosen = np.zeros(len(work), bool)
    chosen[order] = np.cumsum(work[order]) <= effort
    return chosen
