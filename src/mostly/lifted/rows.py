"""The sum over degrees, when the kinds make the rows independent. All of its terms are positive.

A row is one X with every Y. Its quantifiers see a Y only through a *pattern*: a bit for each of their parts. A closed
`exists` or `forall` over rows is an *extreme*, whose value the sum runs over too.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mostly.lifted.cells import Cells, LiftedModel
from mostly.lifted.extremes import largest_of, largest_of_copies, worth
from mostly.lifted.logs import NOTHING, WorldSums, count_splits, cross, finite, log_sum, log_sum_by, splits
from mostly.lifted.sentences import NotLiftable
from mostly.lifted.truth import quantify
from mostly.program.arrays import Floats, Offsets

MOST_PARTS = 6
MOST_SPLITS = 50_000
_ROUNDING = 1e-11
_OVERHEAD = 25_000
"""What the interpreter spends on one slot of one split, in the units of `cost`."""


def require_plain_rows(setting: LiftedModel) -> None:
    sentences = setting.sentences
    if any(len(piece.domains) == 2 and setting.reads_rows(piece) for piece in sentences.pieces()):
        raise NotLiftable("a quantifier with a free variable stands in a formula of two variables")
    for name, quantifier in sentences.closed.items():
        if name not in setting.decided_by_counts and quantifier.kind not in ("exists", "forall"):
            raise NotLiftable("a mean or a share of quantified rows is used other than as a whole rule or query")
    if sum(len(row.parts) for row in sentences.rows.values()) > MOST_PARTS:
        raise NotLiftable("there are too many quantifiers with a free variable")


@dataclass(frozen=True)
class _Row:
    """The ways for the row of a constant in one slot to turn out."""

    cells: Offsets  # (cells, 1)
    counts: Offsets  # (outcomes, ends) how many Y have each kind and pattern
    known: dict[str, Floats]  # (cells, outcomes) the truth of each row quantifier
    logs: Floats  # (cells, outcomes)


class RowSum:
    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._sentences = cells.setting.sentences
        self._population = cells.setting.population
        self._parts = [part for row in self._sentences.rows.values() for part in row.parts]
        self._extremes = {
            n: each for n, each in self._sentences.closed.items() if n not in cells.setting.decided_by_counts
        }
        self._members = [cells.alive[cells.slot == slot][:, None] for slot in range(len(cells.slot_kind))]
        self._patterns = 1 << len(self._parts)
        self._factorise()
        self._ends = [np.nonzero(each > -np.inf) for each in self._chances]
        """For each kind of X: the kinds and patterns that its Y can have."""

    def _factorise(self) -> None:
        """Finds the chance of each pattern, and each measure of a pair as a sum of two parts, one for each row."""
        cells, patterns = self._cells, self._patterns
        kinds = len(self._cells.kinds)
        totals, cases = cells.pair_table
        if kinds**2 * patterns**2 > 1 << 20:
            raise NotLiftable("a pair of constants has too many cases")
        forth = np.zeros(cases.shape, np.int64)
        for bit, part in enumerate(self._parts):
            forth += cells.holds(part, *cells.pair) << bit
        pair = np.arange(kinds**2).reshape(kinds, kinds, 1)
        key = ((pair * patterns + forth) * patterns + cells.reverse(forth)).ravel()
        shape = kinds, kinds, patterns, patterns
        joint = log_sum_by(key, cases.ravel(), math.prod(shape)).reshape(shape)
        self._chances = log_sum(joint, axis=3)
        product = self._chances[..., None] + self._chances.transpose(1, 0, 2)[:, :, None]
        if not np.allclose(joint, product, rtol=_ROUNDING, atol=_ROUNDING):
            raise NotLiftable("the rows of a quantifier depend on each other, as through a symmetric predicate")
        i, j = np.indices((kinds, kinds))
        usual = self._chances.argmax(axis=2)
        given = np.exp(cases.ravel() - finite(joint).ravel()[key])
        self._effects = {}
        for number in cells.measures(2):
            truths = np.broadcast_to(cells.measure(number, *cells.pair), cases.shape).ravel()
            table = np.bincount(key, given * truths, joint.size).reshape(shape)
            own = table[i, j, :, usual.T]
            other = table[i, j, usual] - table[i, j, usual, usual.T][..., None]
            if (np.abs(table - own[..., None] - other[:, :, None]) > _ROUNDING)[joint > -np.inf].any():
                raise NotLiftable("an atom or a query depends on two rows together")
            self._effects[number] = own, other
        self._chances[np.isneginf(totals), 0] = 0.0  # Such a pair never occurs, but its empty sum needs a term.

    def cost(self) -> tuple[float, float]:
        """About how many numbers the sum touches, and how many it holds at once."""
        ways = math.prod(map(count_splits, self._population.sizes, map(len, self._cells.slots)))
        if ways > MOST_SPLITS:
            return ways * _OVERHEAD, ways
        counts = self._splits()[0]
        slots = len(self._members)
        totals = counts @ np.eye(len(self._cells.kinds))[self._cells.slot_kind]
        outcomes = np.zeros(len(counts))
        for slot, kind in enumerate(self._cells.slot_kind):
            found = np.where(counts[:, slot] > 0, float(len(self._members[slot])), 0.0)
            for other in range(totals.shape[1]):
                for step in range(1, int((self._ends[kind][0] == other).sum())):
                    found = found * (totals[:, other] + step) / step
            outcomes += found
        soft = any(len(row.parts) > 1 for row in self._sentences.rows.values())
        constants = float(self._population.sizes.sum())
        axes = len(self._extremes)
        levels = np.minimum(outcomes, math.inf if soft else (constants + 1) ** len(self._parts)) ** axes
        steps = slots + (math.log2(constants + 1) * 2**axes if axes > 1 else 0)
        width = max(len(kinds) for kinds, _ in self._ends) + len(self._parts) + 4
        work = outcomes * width + slots * (_OVERHEAD + (levels * 10 + _OVERHEAD / 10) * steps * axes)
        return float(work.sum()), float(max(outcomes.max() * width, levels.max() * slots))

    def _splits(self) -> tuple[Offsets, Floats]:
        """Each way to spread the groups over their slots, and the logarithm of the number of its arrangements."""
        return cross(
            [splits(n, np.zeros(len(each))) for n, each in zip(self._population.sizes, self._cells.slots, strict=True)]
        )

    def summaries(self) -> Iterator[WorldSums]:
        cells = self._cells
        counts, logs = self._splits()
        totals = counts @ np.eye(len(cells.kinds), dtype=np.int64)[cells.slot_kind]
        logs = logs + cells.pair_logs(totals)
        for split in np.flatnonzero(logs > -np.inf):
            yield self._summary(counts[split], totals[split], logs[split])

    def _summary(self, counts: Offsets, totals: Offsets, log: float) -> WorldSums:
        cells = self._cells
        rows = {slot: self._row(slot, totals) for slot in np.flatnonzero(counts).tolist()}
        known, places, shape = self._grid(rows)
        known |= cells.closed_truths(totals)
        reward = np.zeros(shape) + cells.factor_logs((0,), known=known)
        single = {s: log_sum_by(places[s].ravel(), rows[s].logs.ravel(), reward.size).reshape(shape) for s in rows}
        rest = {slot: largest_of_copies(single[slot], counts[slot] - 1) for slot in rows}
        whole = {slot: largest_of(rest[slot], single[slot]) for slot in rows}
        grid = reduce(largest_of, whole.values()) + reward
        if np.isneginf(total := log_sum(grid)):
            return NOTHING
        means = cells.blank_means()
        for number in cells.measures(0):
            means[number] = (np.exp(grid - total) * cells.measure(number, known=known)).sum()
        seen = np.zeros((len(counts), len(totals), self._patterns))
        for slot, row in rows.items():
            others = reduce(largest_of, [whole[other] for other in rows if other != slot], rest[slot])
            chance = np.exp(row.logs + worth(others, reward).ravel()[places[slot]] - total)
            group = cells.slot_group[slot]
            share = counts[slot] / self._population.sizes[group]
            for number in cells.measures(1, 2):
                means[number, group, -1] += share * (chance * cells.measure(number, row.cells, known=row.known)).sum()
            seen[slot][self._ends[cells.slot_kind[slot]]] = chance.sum(axis=0) @ row.counts
        self._add_pairs(means, counts, seen / np.maximum(seen.sum(axis=2, keepdims=True), _ROUNDING))
        return WorldSums(log + float(total), 1.0, 1.0, means)

    def _row(self, slot: int, totals: Offsets) -> _Row:
        cells = self._cells
        members = self._members[slot]
        kind = cells.slot_kind[slot]
        ends = zip(totals - (np.arange(len(totals)) == kind), self._chances[kind], strict=True)
        counts, logs = cross([splits(size, chances[chances > -np.inf]) for size, chances in ends])
        patterns = self._ends[kind][1]
        degrees = (counts @ (patterns >> bit & 1) + cells.holds(part, members) for bit, part in enumerate(self._parts))
        known = {
            name: quantify(row.kind, [next(degrees) for _ in row.parts], self._population.size(row.domains[1]))
            for name, row in self._sentences.rows.items()
        }
        return _Row(members, counts, known, cells.logs[members] + logs + cells.factor_logs((1,), members, known=known))

    def _grid(self, rows: dict[int, _Row]) -> tuple[dict[str, Floats], dict[int, Offsets], tuple[int, ...]]:
        """The extremes' truths on the grid of their values, the place in it of each row's outcomes, and its shape."""
        places = {slot: np.zeros(row.logs.shape, np.int64) for slot, row in rows.items()}
        axes = []
        for extreme in self._extremes.values():
            body, sign, neutral = (extreme.parts[0], 1, 0) if extreme.kind == "exists" else (extreme.parts[0], -1, 1)
            values = {
                slot: sign
                * np.where(self._cells.applies(body, r.cells), self._cells.truth(body, r.cells, known=r.known), neutral)
                for slot, r in rows.items()
            }
            levels = np.unique(np.concatenate([each.ravel() for each in values.values()]))
            places = {slot: places[slot] * len(levels) + np.searchsorted(levels, values[slot]) for slot in rows}
            axes.append(sign * levels)
        return dict(zip(self._extremes, np.ix_(*axes), strict=True)), places, tuple(map(len, axes)) or (1,)

    def _add_pairs(self, means: Floats, counts: Offsets, seen: Floats) -> None:
        """`seen` (slots, kinds, patterns) is the chance of each pattern from a constant in a slot to one of a kind."""
        cells = self._cells
        sizes = self._population.sizes
        couples = np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
        pairs = np.outer(counts, counts) - np.diag(counts)
        seen = seen[:, cells.slot_kind]
        kinds = np.ix_(cells.slot_kind, cells.slot_kind)
        for number, (own, other) in self._effects.items():
            truths = (seen * own[kinds] + seen.transpose(1, 0, 2) * other[kinds]).sum(axis=2)
            means[number, :, :-1] = cells.by_groups(pairs * truths) / couples
