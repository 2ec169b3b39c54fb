"""What variable elimination would cost on each component, in visits to table entries, and the way that costs least."""

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, owners_from, sum_by, take_segments
from mostly.program.program import Program
from mostly.solvers.boolean.blocks import find_blocks
from mostly.solvers.boolean.coding import BinaryCoding
from mostly.solvers.boolean.ordering import elimination_order, least_fill_order
from mostly.solvers.boolean.tables import Tabulator
from mostly.solvers.graph import extract, find_components

WIDEST = 25
"""The most atoms in one table."""
_ENTRY = 32  # what holding a table entry counts as, which keeps a default run within about a gigabyte
_CHEAP = 400  # a component that takes no more than this for each atom and row is not charged
_FILL_EFFORT = 250_000  # what it counts as to place one atom by least fill, which the interpreter does
_FILL_ATOMS = 1000
_FILL_FACTORS = 20_000
_CODING_EFFORT = 4000  # what it counts as to plan one row again with its one-of-k sets in binary


class EliminationPlan:
    """Rows over the same atoms share a factor. `work` is infinite for a component that is beyond elimination."""

    def __init__(self, program: Program, effort: float) -> None:
        self.parts = parts = find_components(program)
        self.tabulator = Tabulator(program, WIDEST)
        width = self.tabulator.width
        self._tabulating = parts.total(
            np.where(width > WIDEST, np.inf, 2.0**width * (self.tabulator.effort + width + _ENTRY))
        )
        size = np.bincount(parts.of_row, minlength=parts.count)
        atoms = np.bincount(parts.of_atom, minlength=parts.count)
        self._cheap = np.where(size > 0, _CHEAP * (size + atoms) if effort else 0, np.inf)
        self._cheap[parts.of_row[np.diff(program.rows.start) == 0]] = np.inf
        self._hopeful = self._tabulating <= np.maximum(effort, self._cheap)

        rows = np.flatnonzero(self._hopeful[parts.of_row])
        start, scope = self.tabulator.scopes(rows)
        self.factor = np.full(len(width), -1)
        """(rows,)"""
        first, self.factor[rows] = _distinct_scopes(start, scope, program.atoms)
        self._start, entries = take_segments(start, first)
        self._scope = scope[entries]
        self.factor_part = parts.of_row[rows[first]]
        self._order_by(np.zeros(0, np.int32))
        factors = np.bincount(self.factor_part, minlength=parts.count)
        small = self._hopeful & self.costly & (atoms <= _FILL_ATOMS) & (factors <= _FILL_FACTORS)
        self._try_least_fill(np.flatnonzero(_cheapest(np.where(small, atoms * _FILL_EFFORT, np.inf), effort)))

    @property
    def costly(self) -> Mask:
        return self.work > self._cheap

    def affordable(self, effort: float) -> Mask:
        """The cheapest components, as far as `effort` reaches."""
        return _cheapest(np.where(self.costly, self.work, 0.0), effort)

    def _order_by(self, first: np.ndarray) -> None:
        wanted = self._hopeful[self.parts.of_atom]
        parts = self.parts
        self.order, self.factors = elimination_order(self._start, self._scope, wanted, WIDEST, first)
        self.members = np.bincount(self.factors.bucket[self.factors.bucket >= 0], minlength=len(wanted))
        left = self.factors.width[len(self.factor_part) :]
        by_atom = np.where(left < 0, np.inf, 2.0**left * (4 * self.members + _ENTRY))
        self.work: Floats = self._tabulating + sum_by(parts.of_atom, by_atom, parts.count)

    def _try_least_fill(self, components: Offsets) -> None:
        """Keep that order in those of the components where it costs less than fewest neighbours first."""
        if not len(components):
            return
        start, entries = take_segments(self._start, np.flatnonzero(np.isin(self.factor_part, components)))
        order = least_fill_order(start, self._scope[entries], WIDEST)
        before = self.work
        self._order_by(order)
        if (self.work > before).any():
            self._order_by(order[(self.work <= before)[self.parts.of_atom[order]]])


def plan_elimination(program: Program, effort: float) -> tuple[EliminationPlan, BinaryCoding | None]:
    """The plan is for the coding's program, if writing some components' one-of-k sets in binary saves work."""
    plain = EliminationPlan(program, effort)
    if not effort or not plain.costly.any() or not (blocks := find_blocks(program)[0]).any():
        return plain, None
    part = plain.parts.of_row
    sizes = np.bincount(part, minlength=plain.parts.count)
    has_blocks = np.bincount(part[blocks], minlength=len(sizes)) > 0
    tried = _cheapest(np.where(plain.costly & has_blocks, sizes * _CODING_EFFORT, np.inf), effort)
    if not tried.any():
        return plain, None
    trial = extract(program, np.flatnonzero(tried[part]))
    coded = EliminationPlan(BinaryCoding(trial.program, np.flatnonzero(blocks[trial.rows])).program, effort)
    better = trial.rows[blocks[trial.rows] & (coded.work[coded.parts.of_row] < plain.work[part[trial.rows]])]
    if not len(better):
        return plain, None
    coding = BinaryCoding(program, better)
    return EliminationPlan(coding.program, effort), coding


def _distinct_scopes(start: Offsets, scope: np.ndarray, atoms: int) -> tuple[Offsets, Offsets]:
    """The first of each set of equal scopes, and each scope's set. Equal scopes are those with equal random sums."""
    sums = np.zeros(len(start) - 1, np.int64)
    np.add.at(sums, owners_from(start), np.random.default_rng(0).integers(1 << 63, size=atoms)[scope])
    _, first, group = np.unique(sums, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[group]


def _cheapest(work: Floats, effort: float) -> Mask:
    order = np.argsort(work, kind="stable")
    chosen = np.zeros(len(work), bool)
    chosen[order] = np.cumsum(work[order]) <= effort
    return chosen
