"""Guards as index joins over arrays: for joins that cost less than planning a query, and for samples of large ones.

A sampled join keeps a uniform random part of the rows after each step, and weighs them by the inverse of that share.
The sum of the weights is an unbiased estimate of the join's size.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mostly.grounding.database import Database
from mostly.grounding.guards import Among, Condition, Guard, Listed, Possible, Test, alternatives_of, repeats_rows
from mostly.grounding.joins import VariableSorts
from mostly.grounding.relation import IndexedTable, group_rows
from mostly.language.syntax import Atom, Compare, Constant, Term, Variable, free_variables, terms_of
from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from
from mostly.runtime.stopping import check_cancelled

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
        column = {name: codes[rows] for name, codes in self.column.items()}
        weight = None if self.weight is None else self.weight[rows]
        return ArrayJoin(self.database, self.sorts, column, self.owner[rows], weight, self.thinning)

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
            value = np.zeros(len(self))
            number = np.full(len(self), -1, np.int32)
            if atom.predicate in self.database.evidence.functions:
                if self.weight is not None:
                    raise JoinTooLarge  # the user's function is not called for the sake of an estimate
                first, group = group_rows(codes, len(self))
                value = self.database.call(atom, [column[first] for column in codes], len(first))[group]
                listed = np.ones(len(self), bool)
            else:
                table = self.database.indexed(atom.predicate)
                rows = table.find(codes, len(self))
                listed = rows >= 0
                number[listed] = table.number[rows[listed]]
                observed = listed & (number < 0)
                value[observed] = table.relation.value[rows[observed]]
            found = self._atoms[atom] = value, number, ~listed
        return found


@dataclass(frozen=True)
class _Step:
    """A table to join, and the term that each of its columns must equal."""

    table: IndexedTable
    terms: tuple[Term, ...]
    possible: bool = False
    """Only targets and atoms above 0 count."""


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
    parts, size = [], 0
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
    """Greedily: first every step that only filters, then the one that is expected to add the fewest rows."""
    wanted = {*join.column, *variables}
    steps = [_step_of(each, wanted, join.database) for each in conditions if not isinstance(each, Test)]
    tests = [each for each in conditions if isinstance(each, Test)]
    bound = {name for each in conditions if isinstance(each, Listed | Possible) for name in free_variables(each.atom)}
    for name in variables:
        if name not in bound or (typed and len(join.sorts[name]) > 1):
            steps.append(_Step(join.database.indexed_domain(join.sorts[name]), (Variable(name),)))
    for depth in range(len(steps) + 1):
        join = _with_equals(join, tests)
        waiting = []
        for step in steps:
            check_cancelled()
            if len(join) and len(_bound_positions(step, join.column)) == len(step.terms):
                join = _filter(join, step)
            else:
                waiting.append(step)
        for test in [each for each in tests if join.column.keys() >= set(free_variables(each.comparison))]:
            tests.remove(test)
            join = join.take(join.test(test.comparison, test.holds))
        if not (waiting and len(join)):
            break
        best = min(waiting, key=lambda step: _fan_out(step, join.column))
        steps = [step for step in waiting if step is not best]
        join = _extend(join, best, most, depth)
    return replace(join, column={name: np.zeros(0, np.int32) for name in variables} | join.column, _atoms={})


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


def _passes(step: _Step, rows: Offsets) -> Mask:
    relation = step.table.relation
    return relation.target[rows] | (relation.value[rows] > 0) if step.possible else np.ones(len(rows), bool)


def _filter(join: ArrayJoin, step: _Step) -> ArrayJoin:
    rows = step.table.find([join.term(term) for term in step.terms], len(join))
    listed = np.flatnonzero(rows >= 0)
    return join.take(listed[_passes(step, rows[listed])])


def _extend(join: ArrayJoin, step: _Step, most: int, depth: int) -> ArrayJoin:
    """Each depth has its own random numbers, so that a table joined with itself is thinned independently."""
    positions = _bound_positions(step, join.column)
    index = step.table.index(positions, None if join.weight is None else depth)
    first, count = index.ranges([join.term(step.terms[n]) for n in positions], len(join))
    start = offsets_from(count)
    total = int(start[-1])
    if total <= most:
        chosen = np.arange(total)
        left = np.repeat(np.arange(len(join)), count)
    elif join.weight is None:
        raise JoinTooLarge
    else:
        chosen = np.sort(np.random.default_rng([depth, 1]).integers(total, size=most))
        left = np.searchsorted(start, chosen, "right") - 1
    rows = index.rows(first[left] + chosen - start[left])
    join = join.take(left)
    if join.weight is not None:
        thinning = max(1, total / most) / index.share
        join.weight *= thinning
        join.thinning *= thinning
    kept = _passes(step, rows)
    for n, term in enumerate(step.terms):
        if n not in positions and not isinstance(term, Constant):
            codes = step.table.relation.arguments[n][rows]
            kept &= join.column.setdefault(term.name, codes) == codes
    return join if kept.all() else join.take(kept)
