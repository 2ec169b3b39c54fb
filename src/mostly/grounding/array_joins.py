"""Guards as index joins over arrays: for joins that cost less than planning a query, and for samples of large ones.

A sampled join keeps a uniform random part of the rows after each step, and weighs them by the inverse of that share.
The sum of the weights is an unbiased estimate of the join's size.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mostly.grounding.database import Database
from mostly.grounding.guards import Among, Condition, Guard, Listed, Possible, Test, alternatives_of, repeats_rows
from mostly.grounding.indexes import Index
from mostly.grounding.joins import VariableSorts
from mostly.grounding.relation import IndexedTable, group_rows
from mostly.language.syntax import Atom, Compare, Constant, Term, Variable, free_variables, terms_of
from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from
from mostly.runtime.stopping import check_cancelled

BATCH_ROWS = 1 << 17
"""The columns of so many rows stay in the cache. With fewer, Python's share of the time grows."""

_MOST_SAMPLED_ALTERNATIVES = 32  # each is tested against all before it


class JoinTooLarge(Exception):
    """A step would have more rows than allowed, or a sample cannot stand for the join."""


@dataclass
class ArrayJoin:
    """The rows of a join. Its methods are those of `Join`, with arrays in place of SQL."""

    database: Database
    sorts: VariableSorts
    column: dict[str, Ints]
    owner: Ints
    weight: Floats | None = None
    """In a sample, how many rows each stands for."""
    thinning: float = 1.0
    """The largest weight that a row could have. It says how much an empty sample may have missed."""
    _atoms: dict[Atom, tuple[Floats, Ints, Mask]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.owner)

    def take(self, rows: Mask | Offsets | Ints) -> "ArrayJoin":
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        column = {name: codes.take(rows) for name, codes in self.column.items()}
        weight = None if self.weight is None else self.weight.take(rows)
        return ArrayJoin(self.database, self.sorts, column, self.owner.take(rows), weight, self.thinning)

    def value(self, atom: Atom) -> Floats:
        return self._look_up(atom)[0]

    def id(self, atom: Atom) -> Ints:
        return self._look_up(atom)[1]

    def unlisted(self, atom: Atom) -> Mask:
        return self._look_up(atom)[2]

    def any_target(self, atoms: Iterable[Atom]) -> Mask:
        found = np.zeros(len(self), bool)
        for atom in atoms:
            found |= self.id(atom) >= 0
        return found

    def test(self, comparison: Compare, holds: bool = True) -> Mask:
        left, right = map(self.term, terms_of(comparison))
        if comparison.operator != "%":
            return (left == right) == (holds == (comparison.operator == "=="))
        sorts = [sort for name in free_variables(comparison) for sort in self.sorts[name]]
        ranks = self.database.ranks(np.concatenate([left, right]), sorts)
        return (ranks[: len(self)] < ranks[len(self) :]) == holds

    def term(self, term: Term) -> Ints:
        if isinstance(term, Constant):
            return np.full(len(self), self.database.evidence.codes[term.text], np.int32)
        return self.column[term.name]

    def _look_up(self, atom: Atom) -> tuple[Floats, Ints, Mask]:
        if (found := self._atoms.get(atom)) is None:
            check_cancelled()
            codes = [self.term(term) for term in atom.arguments]
            if atom.predicate in self.database.evidence.functions:
                if self.weight is not None:
                    raise JoinTooLarge  # the user's function is not called for the sake of an estimate
                first, group = group_rows(codes, len(self))
                value = self.database.call(atom, [column[first] for column in codes], len(first))[group]
                found = value, np.full(len(self), -1, np.int32), np.zeros(len(self), bool)
            else:
                table = self.database.indexed(atom.predicate)
                rows = table.find(codes, len(self))
                found = *table.values_and_numbers(rows), rows < 0
            self._atoms[atom] = found
        return found


@dataclass(frozen=True)
class _Step:
    """A table to join, and the term that each of its columns must equal."""

    table: IndexedTable
    terms: tuple[Term, ...]
    possible: bool = False
    """Only targets and atoms above 0 count."""


_PendingRows = Callable[[], ArrayJoin]
"""Some rows of a join, which are made when their turn comes."""


def run_join(
    start: ArrayJoin, guard: Guard, variables: Sequence[str], most: int, *, typed: bool = True, sampled: bool = False
) -> ArrayJoin:
    """What `plan_join` plans, with `start` as the context. No step has over `most` rows."""
    wanted = [*start.column, *variables]
    alternatives = alternatives_of(guard, wanted, list(start.column), start.database.evidence.functions)
    repeats = any(repeats_rows(condition, wanted) for each in alternatives for condition in each)
    if sampled:
        thinning = max(1.0, len(start) / most)
        start = replace(start, weight=np.full(len(start), thinning), thinning=thinning)
        if len(start) > most:
            start = start.take(np.random.default_rng(0).integers(len(start), size=most))
    parts = []
    size = 0
    for number, conditions in enumerate(alternatives):
        part = _meet(start if guard else start.take(np.zeros(0, np.int64)), conditions, variables, most, typed)
        part = replace(part, column={name: part.column[name] for name in wanted})
        if sampled:
            if repeats or number > _MOST_SAMPLED_ALTERNATIVES:
                raise JoinTooLarge
            for earlier in alternatives[:number]:
                numbered = replace(part, owner=np.arange(len(part), dtype=np.int32))
                part = part.take(np.delete(numbered.owner, _meet(numbered, earlier, variables, most, typed).owner))
        parts.append(part)
        size += len(part)
        if size > most and not sampled:
            parts = [_distinct(_union(parts))]
            if (size := len(parts[0])) > most:
                raise JoinTooLarge
    return _union(parts) if sampled or (len(alternatives) == 1 and not repeats) else _distinct(_union(parts))


def stream_join(
    start: ArrayJoin, guard: Guard, variables: Sequence[str], most: int, *, typed: bool = True
) -> Iterator[ArrayJoin]:
    """`run_join` in at least one batch, with at most `most` rows in all its steps together.

    A join that may find an assignment twice counts as too large, since its batches would have to be compared.
    """
    wanted = [*start.column, *variables]
    conditions, *others = alternatives_of(guard, wanted, list(start.column), start.database.evidence.functions)
    if others or not guard or any(repeats_rows(condition, wanted) for condition in conditions):
        raise JoinTooLarge

    def in_batches(join: ArrayJoin, step: _Step, depth: int) -> list[_PendingRows]:
        nonlocal most
        index, first, count = _partners(join, step, None)
        ends = np.cumsum(count)
        most -= int(ends[-1])
        if most < 0:
            raise JoinTooLarge
        cuts = np.searchsorted(ends, np.arange(BATCH_ROWS, ends[-1], BATCH_ROWS), "right").tolist()
        stretches = itertools.pairwise(dict.fromkeys([0, *cuts, len(join)]))
        return [
            partial(_with_all_partners, join, step, index, first[low:high], count[low:high], low)
            for low, high in stretches
        ]

    return _search(start, conditions, variables, typed, in_batches)


def _union(parts: Sequence[ArrayJoin]) -> ArrayJoin:
    first = parts[0]
    if len(parts) == 1:
        return first
    column = {name: np.concatenate([part.column[name] for part in parts]) for name in first.column}
    weights = [part.weight for part in parts if part.weight is not None]
    owner = np.concatenate([part.owner for part in parts])
    weight = np.concatenate(weights) if weights else None
    return ArrayJoin(first.database, first.sorts, column, owner, weight, max(part.thinning for part in parts))


def _distinct(join: ArrayJoin) -> ArrayJoin:
    return join.take(group_rows([join.owner, *join.column.values()], len(join))[0])


def _meet(
    join: ArrayJoin, conditions: Sequence[Condition], variables: Sequence[str], most: int, typed: bool
) -> ArrayJoin:
    def at_once(join: ArrayJoin, step: _Step, depth: int) -> list[_PendingRows]:
        return [partial(_extend, join, step, most, depth)]

    return next(_search(join, conditions, variables, typed, at_once))


def _search(
    join: ArrayJoin,
    conditions: Sequence[Condition],
    variables: Sequence[str],
    typed: bool,
    extend: Callable[[ArrayJoin, _Step, int], list[_PendingRows]],
) -> Iterator[ArrayJoin]:
    """Depth first, and greedily: every step that only filters, then the one that is expected to add the fewest rows."""
    wanted = {*join.column, *variables}
    steps = [_step_of(each, wanted, join.database) for each in conditions if not isinstance(each, Test)]
    tests = [each for each in conditions if isinstance(each, Test)]
    bound = {name for each in conditions if isinstance(each, Listed | Possible) for name in free_variables(each.atom)}
    for name in variables:
        if name not in bound or (typed and len(join.sorts[name]) > 1):
            steps.append(_Step(join.database.indexed_domain(join.sorts[name]), (Variable(name),)))
    pending: list[tuple[_PendingRows, list[_Step], list[Test], int]] = [(partial(replace, join), steps, tests, 0)]
    while pending:
        part, steps, tests, depth = pending.pop()
        join = _with_equals(part(), tests)
        waiting = []
        for step in steps:
            check_cancelled()
            if len(join) and len(_bound_positions(step, join.column)) == len(step.terms):
                join = _filter(join, step)
            else:
                waiting.append(step)
        untested = []
        for test in tests:
            if join.column.keys() >= set(free_variables(test.comparison)):
                join = join.take(join.test(test.comparison, test.holds))
            else:
                untested.append(test)
        if waiting and len(join):
            best = min(waiting, key=lambda step: _fan_out(step, join.column))
            steps = [step for step in waiting if step is not best]
            pending += [(each, steps, untested, depth + 1) for each in reversed(extend(join, best, depth))]
        else:
            yield replace(join, column={name: np.zeros(0, np.int32) for name in variables} | join.column, _atoms={})


def _with_equals(join: ArrayJoin, tests: Sequence[Test]) -> ArrayJoin:
    """An equality binds a variable to the other side, which spares a cross product."""
    for test in tests:
        if test.is_equality:
            for known, other in itertools.permutations(terms_of(test.comparison)):
                is_known = isinstance(known, Constant) or known.name in join.column
                if is_known and not isinstance(other, Constant) and other.name not in join.column:
                    join = replace(join, column=join.column | {other.name: join.term(known)})
    return join


def _step_of(condition: Listed | Possible | Among, wanted: set[str], database: Database) -> _Step:
    if isinstance(condition, Among):
        return _Step(
            IndexedTable.distinct(condition.columns, condition.size), tuple(map(Variable, condition.variables))
        )
    atom = condition.atom
    if isinstance(condition, Possible):
        return _Step(database.indexed(atom.predicate), atom.arguments, possible=True)
    kept = tuple(n for n, term in enumerate(atom.arguments) if isinstance(term, Constant) or term.name in wanted)
    return _Step(database.indexed(atom.predicate, kept), tuple(atom.arguments[n] for n in kept))


def _bound_positions(step: _Step, column: Mapping[str, Ints]) -> tuple[int, ...]:
    return tuple(n for n, term in enumerate(step.terms) if isinstance(term, Constant) or term.name in column)


def _fan_out(step: _Step, column: Mapping[str, Ints]) -> tuple[float, bool]:
    """As if the table were a full cube. Of equal steps, the one that needs no sorting comes first."""
    positions = _bound_positions(step, column)
    return len(step.table) ** (1 - len(positions) / len(step.terms)), positions != tuple(range(len(positions)))


def _filter(join: ArrayJoin, step: _Step) -> ArrayJoin:
    rows = step.table.find([join.term(term) for term in step.terms], len(join))
    return join.take(step.table.possible.take(rows) if step.possible else rows >= 0)


def _partners(join: ArrayJoin, step: _Step, seed: int | None) -> tuple[Index, Offsets, Offsets]:
    """For each row of the join, the first place in the index of the table's rows that agree with it, and how many."""
    positions = _bound_positions(step, join.column)
    index = step.table.index(positions, seed)
    return index, *index.ranges([join.term(step.terms[n]) for n in positions], len(join))


def _extend(join: ArrayJoin, step: _Step, most: int, depth: int) -> ArrayJoin:
    """Each depth has its own random numbers, so that a table joined with itself is thinned independently."""
    index, first, count = _partners(join, step, None if join.weight is None else depth)
    start = offsets_from(count)
    total = int(start[-1])
    if join.weight is not None:
        thinning = max(1, total / most) / index.share
        join = replace(join, weight=join.weight * thinning, thinning=join.thinning * thinning)
    if total <= most:
        return _with_all_partners(join, step, index, first, count, 0)
    if join.weight is None:
        raise JoinTooLarge
    chosen = np.sort(np.random.default_rng([depth, 1]).integers(total, size=most))
    left = np.searchsorted(start, chosen, "right") - 1
    return _paired(join, step, left, index.rows(first[left] + chosen - start[left]))


def _with_all_partners(
    join: ArrayJoin, step: _Step, index: Index, first: Offsets, count: Offsets, low: int
) -> ArrayJoin:
    """`first` and `count` are for the join's rows from `low` on."""
    start = offsets_from(count)
    places = np.repeat(first - start[:-1], count)
    places += np.arange(start[-1])
    return _paired(join, step, np.repeat(np.arange(low, low + len(count)), count), index.rows(places))


def _paired(join: ArrayJoin, step: _Step, left: Offsets, rows: Offsets) -> ArrayJoin:
    """Each of the join's rows `left` with that one of the table's `rows`."""
    positions = _bound_positions(step, join.column)
    join = join.take(left)
    kept = step.table.possible.take(rows) if step.possible else np.ones(len(rows), bool)
    for n, term in enumerate(step.terms):
        if n not in positions and not isinstance(term, Constant):
            codes = step.table.relation.arguments[n].take(rows)
            if join.column.setdefault(term.name, codes) is not codes:
                kept &= join.column[term.name] == codes
    return join.take(kept)
