"""Exact inference by variable elimination, on each component that allows it. On a dense one that is enumeration."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mostly.program.arrays import Floats, Mask, offsets_from, owners_from, sum_by, take_segments
from mostly.program.graph import SLACK
from mostly.program.program import Program
from mostly.settings import Settings
from mostly.solvers.boolean import messages
from mostly.solvers.boolean.planning import plan_elimination
from mostly.solvers.streams import Stream, new_stream

EFFORT = 1e9
"""Visits to table entries that a default run may spend: a few seconds."""
_EFFORT_A_SECOND = 1e8  # a cautious rate, for planning within a time limit
_WIDEST_RANGE = 1e8  # costs up to this multiple of the smallest that matters are summed in one double
_EPSILON = math.ulp(1.0)


def effort_within(effort: float, settings: Settings) -> float:
    """At most what takes about half of the time that is left."""
    return min(effort, max(settings.seconds_left, 0.1) * _EFFORT_A_SECOND)


class Elimination:
    """Covers the cheapest components, as far as `effort` reaches. Weights can change without planning again."""

    def __init__(self, program: Program, effort: float) -> None:
        self._program = program
        plan, self._coding = plan_elimination(program, effort)
        chosen = plan.affordable(effort)
        factors = plan.factors
        eliminated = chosen[plan.parts.of_atom]
        self.rows: Mask = chosen[plan.parts.of_row]
        self.atoms: Mask = eliminated
        if coding := self._coding:
            self.atoms = np.zeros(program.atoms, bool)
            self.atoms[coding.others] = eliminated[: len(coding.others)]
            self.atoms[coding.members] = self.rows[coding.blocks[coding.block]]
        self._component = plan.parts.of_row[self.rows]
        self.work = float(plan.work[chosen].sum())
        self.row_start, self.losses = plan.tabulator.losses(np.flatnonzero(self.rows))
        """The tables of the rows taken on, at weight 1."""
        used = np.concatenate([chosen[plan.factor_part], eliminated])
        table_start = offsets_from(np.where(used, 1 << factors.width.clip(0), 0))
        self.entry = take_segments(table_start, plan.factor[self.rows])[1]
        """For each entry of the rows' tables, its place in those of the factors."""
        member = np.flatnonzero(used & (factors.bucket >= 0))
        self.roots = table_start[:-1][used & (factors.width == 0)]
        self.largest = 2 << int(factors.width[len(plan.factor_part) :][eliminated].max(initial=0))
        self.tree = messages.BucketTree(
            plan.order[eliminated[plan.order]],
            factors.start,
            factors.width,
            factors.scope,
            table_start,
            offsets_from(np.where(eliminated, plan.members, 0)),
            member[np.argsort(factors.bucket[member], kind="stable")],
            np.zeros(table_start[-1]),
        )

    def weigh(self, weight: Floats, *, maximise: bool = False, perturb: bool = False) -> float:
        """Minus the log of the mass of the components taken on, or their least cost; infinite if they are infeasible.

        The other methods describe the distribution at the weights last given. With `maximise` that is one best world.
        `perturb` moves each loss by as much as rounding may have.
        """
        cost = self._cost_tables(weight[self._program.rows.rule[self.rows]], maximise, perturb)
        clique = np.empty((len(cost), self.largest))
        place = np.empty(self.largest, np.int32)
        messages.send_up(self.tree, cost, clique, place, int(maximise))
        return math.fsum(cost[:, self.roots].sum(axis=1))

    def rounding_errors(self, weight: Floats) -> Floats:
        """How far each probability may be off because a huge weight multiplies a rounded loss, such as 1/3."""
        by_row = weight[self._program.rows.rule[self.rows]]
        if self._cost_range(np.where(np.isinf(by_row), 0.0, by_row)) <= _WIDEST_RANGE:
            return np.zeros(self._program.atoms)
        self.weigh(weight, perturb=True)
        perturbed = self.expectations()[0]
        self.weigh(weight)
        return np.abs(perturbed - self.expectations()[0])

    def _cost_range(self, weight: Floats) -> float:
        """A bound on the size of any component's cost, for finite weights by row."""
        largest_loss = np.maximum.reduceat(self.losses, self.row_start[:-1])
        return float(np.bincount(self._component, np.abs(weight) * largest_loss).max(initial=0.0))

    def _cost_tables(self, weight: Floats, maximise: bool, perturb: bool) -> Floats:
        """(parts, entries) Weight times loss. It takes several parts where heavy rules would swamp light ones."""
        hard = np.isinf(weight)
        sizes = np.diff(self.row_start)
        weight = np.where(hard, 0.0, weight)
        smallest = np.abs(weight[weight != 0]).min(initial=np.inf) if maximise else 1.0
        reach = self._cost_range(weight)
        if reach <= _WIDEST_RANGE * smallest:
            parts = [np.repeat(weight, sizes) * self.losses]
        else:
            terms = _exact_products(np.repeat(weight, sizes), self.losses, perturb)
            parts = _summable_parts(terms, reach, _WIDEST_RANGE * smallest, len(weight))
        cost = np.zeros((len(parts), len(self.tree.chance)))
        for table, part in zip(cost, parts, strict=True):
            np.add.at(table, self.entry, part)
        if hard.any():
            cost[-1, self.entry[np.repeat(hard, sizes) & (self.losses > SLACK)]] = np.inf
        return cost

    def expectations(self) -> tuple[Floats, Floats]:
        """Each atom's probability and each row's expected loss; 0 for those not taken on."""
        belief = np.zeros(len(self.tree.chance))
        marginal = np.zeros(len(self.tree.member_start) - 1)
        belief[self.roots] = 1.0
        messages.send_down(self.tree, belief, marginal, *self._room(np.float64))
        losses = np.zeros(len(self.rows))
        terms = belief[self.entry] * self.losses
        losses[self.rows] = sum_by(owners_from(self.row_start), terms, len(self.row_start) - 1)
        if coding := self._coding:
            coded = marginal
            marginal = np.zeros(len(self.atoms))
            marginal[coding.others] = coded[: len(coding.others)]
            taken = self.atoms[coding.members]
            table = self.row_start[(np.cumsum(self.rows) - 1)[coding.blocks[coding.block[taken]]]]
            marginal[coding.members[taken]] = belief[self.entry[table + coding.rank[taken]]]
        return marginal.clip(0, 1), losses

    def expected_product(self, factors: NDArray[Any]) -> complex:
        """Of one factor a row, given as tables like `losses`."""
        tables = np.ones(len(self.tree.chance), np.complex128)
        np.multiply.at(tables, self.entry, factors)
        messages.multiply_up(self.tree, tables, *self._room(np.complex128))
        return complex(tables[self.roots].prod())

    def draw(self, count: int, stream: Stream) -> NDArray[np.uint8]:
        """(count, atoms) Independent worlds; 0 for the atoms not taken on."""
        worlds = np.zeros((count, len(self.tree.member_start) - 1), np.uint8)
        messages.draw(self.tree, worlds, stream)
        return np.where(self.atoms, self._coding.decoded(worlds), np.uint8(0)) if self._coding else worlds

    def best_world(self) -> tuple[Floats, float]:
        cost = self.weigh(self._program.penalties.weight, maximise=True)
        return self.draw(1, new_stream(0))[0].astype(np.float64), cost

    def _room(self, dtype: type[np.generic]) -> tuple[NDArray[Any], NDArray[np.int32]]:
        return np.empty(self.largest, dtype), np.empty(self.largest, np.int32)


def _exact_products(weights: Floats, losses: Floats, perturb: bool) -> Floats:
    """(3, entries) Terms that add up to weight times loss, without rounding where the loss has at most 24 bits."""
    mantissa, exponent = np.frexp(weights)
    head = np.ldexp(mantissa.astype(np.float32).astype(np.float64), exponent)
    noise = np.zeros(len(losses))
    if perturb:  # as a function of the product, because equal products are rounded alike
        products = weights * losses
        distinct, which = np.unique(products, return_inverse=True)
        scatter = np.random.default_rng(0).uniform(-4, 4, len(distinct))[which]
        noise = np.where(losses == losses.astype(np.float32), 0.0, _EPSILON * scatter * products)
    return np.array([head * losses, (weights - head) * losses, noise])


def _summable_parts(terms: Floats, reach: float, enough: float, rows: int) -> list[Floats]:
    """Each part but the last is a multiple of a power of two so large that its sums over `rows` tables are exact.

    This is the extraction of Rump, Ogita and Oishi. `reach` bounds those sums, and is `enough` for the last part.
    """
    parts = []
    while reach > enough:
        unit = math.ulp(4 * reach)
        coarse = np.rint(terms / unit) * unit
        parts.append(coarse.sum(axis=0))
        terms = terms - coarse
        reach = len(terms) * rows * float(np.abs(terms).max())
    return [*parts, terms.sum(axis=0)]
