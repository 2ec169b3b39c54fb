"""Connectives over batches of truths. A node is made only where the evidence leaves the result open."""

from dataclasses import dataclass, replace

import numpy as np

from mostly.grounding.truths import Members, Quotient, Truths
from mostly.language.schema import Schema
from mostly.language.syntax import Arithmetic, Formula, SoftQuantified, walk
from mostly.program.arrays import Floats, Ints, Mask, offsets_from, owners_from, sum_by
from mostly.program.graph import SLACK, Graph, Kind, join_graphs, ramp
from mostly.program.ops.owa import Ranking

ROUNDING = 1e-12
"""Sums of observed values that miss 0 or 1 by no more than this are taken to reach it."""

_TINY = 1e-6  # observed conditions with a smaller sum are scaled up, since a node takes a sum near 0 for 0


@dataclass(frozen=True)
class Expression:
    """One soft quantifier expression of the model."""

    number: int
    low: float
    high: float
    tunable: bool
    """Keep its node even when the evidence decides the ratio, so that the thresholds can still change."""


def expressions_in(
    formula: Formula | Arithmetic, schema: Schema, first: int = 0, *, tunable: bool = False
) -> dict[str, Expression]:
    """The soft quantifiers of a formula that is renamed apart, in the order written, by their first variable."""
    found = [node for node in walk(formula) if isinstance(node, SoftQuantified)]
    # An `observed` quantifier drops the members that read a node, so nothing inside one may keep a node for tuning.
    observed = [node for node in found if schema.quantifiers[node.quantifier].observed]
    fixed = {inner for node in observed for inner in walk(node) if inner is not node}
    return {
        node.variables[0].name: Expression(
            first + place, quantifier.low, quantifier.high, tunable and node not in fixed
        )
        for place, node in enumerate(found)
        for quantifier in [schema.quantifiers[node.quantifier]]
    }


class Nodes:
    """Collects one rule's nodes, numbered from `atoms` on."""

    def __init__(self, atoms: int) -> None:
        self._atoms = self._next = atoms
        self._batches: list[Graph] = []

    def clipped_sum(self, members: Members, offset: Floats | float = 0.0) -> Truths:
        constant = members.total(members.truths.shift) + offset
        live = _without_shifts(members)
        lowest = constant + live.total(np.minimum(live.truths.scale, 0))
        highest = constant + live.total(np.maximum(live.truths.scale, 0))
        count = live.count()
        undecided = (count > 0) & (highest > ROUNDING) & (lowest < 1 - ROUNDING)
        plain = undecided & (count == 1) & (lowest >= 0) & (highest <= 1)
        decided = np.where(highest <= ROUNDING, 0.0, np.where(lowest >= 1 - ROUNDING, 1.0, constant))
        result = _pass_through(Truths.constant(decided, members.mentions), live, plain)
        needed = undecided & ~plain
        return self._add(Kind.SUM, live.with_constants(constant, needed & (constant != 0)), needed, result)

    def total(self, members: Members, offset: Floats | float = 0.0) -> Truths:
        """The plain sum, which may exceed 1 and is for `ratio` alone."""
        constant = members.total(members.truths.shift) + offset
        live = _without_shifts(members)
        needed = live.count() > 0
        inputs = live.with_constants(constant, needed & (constant != 0))
        return self._add(Kind.TOTAL, inputs, needed, Truths.constant(constant, members.mentions))

    def extreme(self, kind: Kind, members: Members) -> Truths:
        """The MINIMUM or MAXIMUM; 1 or 0 where there are no members."""
        neutral, pick = (1.0, np.minimum) if kind == Kind.MINIMUM else (0.0, np.maximum)
        known = members.where(members.truths.known)
        live = members.where(~members.truths.known)
        constant = np.full(members.size, neutral)
        pick.at(constant, known.owner, known.truths.shift)
        count = live.count()
        undecided = (count > 0) & (constant != 1 - neutral)
        plain = undecided & (count == 1) & (constant == neutral)
        result = _pass_through(Truths.constant(np.where(plain, 0.0, constant), members.mentions), live, plain)
        needed = undecided & ~plain
        return self._add(kind, live.with_constants(constant, needed & (constant != neutral)), needed, result)

    def product(self, members: Members) -> Truths:
        known = members.where(members.truths.known)
        live = members.where(~members.truths.known)
        factor = np.ones(members.size)
        np.multiply.at(factor, known.owner, known.truths.shift)
        count = np.where(factor > 0, live.count(), 0)
        rest = _pass_through(Truths.constant((count != 1).astype(np.float64), members.mentions), live, count == 1)
        rest = self._add(Kind.PRODUCT, live, count > 1, rest)
        return rest.times(factor)

    def residuum(self, kind: Kind, body: Truths, head: Truths) -> Truths:
        """GODEL_IMPLIES or PRODUCT_IMPLIES."""
        both = Members.side_by_side([body, head])
        known = body.known & head.known
        slack = np.where(known, SLACK * body.shift, SLACK)  # observations are exact, however small
        holds = body.shift + np.maximum(body.scale, 0) <= head.shift + np.minimum(head.scale, 0) + slack
        otherwise = head.shift if kind == Kind.GODEL_IMPLIES else head.shift / np.where(body.shift > 0, body.shift, 1.0)
        decided = Truths.constant(np.where(holds, 1.0, otherwise), both.mentions)
        return self._add(kind, both, ~holds & ~known, decided)

    def ratio(self, quotient: Quotient, expression: Expression) -> Truths:
        unit = _unit(quotient.denominator.shift, quotient.denominator.known)
        numerator, denominator = quotient.numerator.over(unit), quotient.denominator.over(unit)
        empty = denominator.known & (denominator.shift <= SLACK)
        nothing = numerator.known & (numerator.shift <= 0) & (expression.high > 0)
        known = numerator.known & denominator.known & (not expression.tunable)
        value = ramp(numerator.shift / np.maximum(denominator.shift, SLACK), expression.low, expression.high)
        both = Members.side_by_side([numerator, denominator])
        decided = Truths.constant(np.where(empty | nothing, 0.0, _snapped(value)), both.mentions)
        return self._add(
            Kind.RATIO, both, ~(empty | nothing | known), decided, expression.number, quotient.known_ratio()
        )

    def ordered_average(self, importances: Members, values: Truths, expression: Expression) -> Truths:
        """`values` lines up with `importances.truths`."""
        unit = _unit(importances.total(importances.truths.shift), importances.count(~importances.truths.known) == 0)
        importances = replace(importances, truths=importances.truths.over(unit[importances.owner]))
        in_turn = np.arange(2 * len(values)).reshape(2, -1).T.ravel()
        pairs = Members(
            importances.size, importances.owner.repeat(2), Truths.join([importances.truths, values]).take(in_turn)
        )
        needed = (pairs.count() if expression.tunable else pairs.count(~pairs.truths.known)) > 0
        decided = Truths.constant(_snapped(_ordered_average(importances, values.shift, expression)), pairs.mentions)
        return self._add(Kind.OWA, pairs, needed, decided, expression.number)

    def finish(self, used: Ints) -> tuple[Graph, Ints]:
        """The nodes that the values `used` depend on, and `used` with their new numbers."""
        if not self._batches:
            return Graph(), used
        alive = np.zeros(self._next + 1, bool)  # the spare last place takes the -1 of constant inputs
        alive[used] = True
        end = self._next
        for batch in reversed(self._batches):
            alive[batch.child[alive[end - len(batch) : end][owners_from(batch.start)]]] = True
            end -= len(batch)
        alive[: self._atoms] = True
        number = np.cumsum(alive, dtype=np.int32) - np.int32(1)
        number[-1] = -1
        return join_graphs(self._batches).take(np.flatnonzero(alive[self._atoms : -1]), number), number[used]

    def _add(
        self,
        kind: Kind,
        inputs: Members,
        needed: Mask,
        otherwise: Truths,
        expression: int = -1,
        known_ratio: Floats | None = None,
    ) -> Truths:
        """A new node for each grounding that needs one, with its inputs in their given order."""
        count = int(needed.sum())
        if not count:
            return otherwise
        inputs = inputs.where(needed[inputs.owner])
        ordered = inputs.truths.take(np.argsort(inputs.owner, kind="stable"))
        batch = Graph.of_kind(
            kind, offsets_from(inputs.count()[needed]), ordered.index, ordered.scale, ordered.shift, expression
        )
        self._batches.append(batch if known_ratio is None else replace(batch, known_ratio=known_ratio[needed]))
        index = otherwise.index.copy()
        index[needed] = np.arange(self._next, self._next + count)
        self._next += count
        shift, scale = np.where(needed, 0.0, otherwise.shift), np.where(needed, 1.0, otherwise.scale)
        return Truths(shift, scale, index, otherwise.mentions)


def _snapped(truths: Floats) -> Floats:
    return np.where(truths <= ROUNDING, 0.0, np.where(truths >= 1 - ROUNDING, 1.0, truths))


def _unit(denominator: Floats, known: Mask) -> Floats:
    """What to divide both parts of a ratio by."""
    return np.where(known & (denominator > 0) & (denominator < _TINY), denominator, 1.0)


def _without_shifts(members: Members) -> Members:
    live = members.where(~members.truths.known)
    return replace(live, truths=replace(live.truths, shift=np.zeros(len(live.truths))))


def _pass_through(constants: Truths, live: Members, plain: Mask) -> Truths:
    """`constants`, plus the only live member of each `plain` grounding."""
    only = live.where(plain[live.owner])
    shift = constants.shift.copy()
    scale = constants.scale.copy()
    index = constants.index.copy()
    shift[only.owner] += only.truths.shift
    scale[only.owner], index[only.owner] = only.truths.scale, only.truths.index
    return Truths(shift, scale, index, constants.mentions)


def _ordered_average(importances: Members, values: Floats, expression: Expression) -> Floats:
    ranking = Ranking(importances.owner, importances.truths.shift, values, importances.size)
    weights = ranking.weights(expression.low, expression.high)
    return sum_by(ranking.owner, weights * values[ranking.order], importances.size)
