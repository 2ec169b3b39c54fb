"""The ways in which one constant, and one pair of constants, can be; once the atoms without arguments are chosen.

A *cell* is a group with a value for each atom of one constant. Cells that pairs and counts cannot tell apart are of one
*kind*. The cells of one group and kind form a *slot*: the sums run over how many constants each slot holds.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mostly.language import syntax as s
from mostly.lifted.logs import finite, group_cases, log_sum, log_sum_by
from mostly.lifted.population import TRUE, UNKNOWN, UNLISTED, Population
from mostly.lifted.sentences import CountingQuantifier, NotLiftable, SentencePiece, Sentences, X, Y
from mostly.lifted.truth import log_weight, quantify, truth
from mostly.program.arrays import Floats, Mask, Offsets
from mostly.solvers.marginals import measured

MOST_CELLS = 1 << 15
MOST_PAIR_CASES = 1 << 18

# "Some Y is a witness" weighs as "any row" minus "a row without one". These are a Skolem bit's three states.
_NO_WITNESS, _ANY_ROW, _SUBTRACTED = range(3)

Known = Mapping[str, Any]
_ALL = slice(None)


@dataclass(frozen=True)
class LiftedModel:
    sentences: Sentences
    population: Population
    symmetric: frozenset[str]
    skolem: bool
    """Whether the row quantifiers are bits of the cells. Otherwise what reads them is left to the caller."""

    def reads_rows(self, piece: SentencePiece) -> bool:
        return not self.skolem and not piece.names.isdisjoint(self.sentences.rows)

    @cached_property
    def decided_by_counts(self) -> dict[str, CountingQuantifier]:
        """The closed quantifiers that the counts of the kinds decide."""
        return {name: each for name, each in self.sentences.closed.items() if not any(map(self.reads_rows, each.parts))}

    @cached_property
    def choices(self) -> list[dict[str, list[int]]]:
        """For each group, the values that each of its atoms and Skolem bits can take."""
        population = self.population
        rows = self.sentences.rows if self.skolem else {}
        choices = [
            {name: values_of(states[group]) for name, states in population.own.items()}
            | {
                name: [_NO_WITNESS, _ANY_ROW, _SUBTRACTED] if population.within[row.domains[0]][group] else [_ANY_ROW]
                for name, row in rows.items()
            }
            for group in range(len(population.sizes))
        ]
        if sum(math.prod(map(len, each.values())) for each in choices) > MOST_CELLS:
            raise NotLiftable("one constant has too many unknown atoms")
        return choices


def values_of(state: int) -> list[int]:
    return [0, 1] if state == UNKNOWN else [int(state == TRUE)]


class Cells:
    def __init__(self, setting: LiftedModel, context: Known) -> None:
        self.setting = setting
        self.context = context
        self._sentences = setting.sentences
        self._population = setting.population
        tables = [list(itertools.product(*each.values())) for each in setting.choices]
        self.group = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
        table = np.array([row for each in tables for row in each], np.int64).reshape(len(self.group), -1)
        self._values = dict(zip(setting.choices[0], table.T, strict=True))
        self._blocked: dict[str, Mask] = {}
        self.negative = np.zeros(len(self.group), bool)
        for name, row in self._sentences.rows.items() if setting.skolem else ():
            state = self._values[name]
            self._blocked[name] = state != _ANY_ROW
            self._values[name] = (state != _NO_WITNESS) == (row.kind == "exists")
            self.negative ^= state == _SUBTRACTED

        every = np.arange(len(self.group))
        self.logs = self._logs_of_one(every)
        self.alive = np.flatnonzero(self.logs > -np.inf)
        self.possible = len(np.unique(self.group[self.alive])) == len(tables)
        first, kind = group_cases(np.array(list(self._traits(every))).T[self.alive])
        self.kinds = self.alive[first]
        """One cell of each kind."""
        first, self.slot = group_cases(np.array([self.group[self.alive], kind]).T)
        self.slot_group = self.group[self.alive[first]]
        self.slot_kind = kind[first]
        self.slots = [np.flatnonzero(self.slot_group == group) for group in range(len(tables))]
        """Those of each group."""
        self.slot_logs = log_sum_by(self.slot, self.logs[self.alive], len(first))

    def truth(self, piece: SentencePiece, x: Any = None, y: Any = None, known: Known | None = None) -> Floats:
        """The piece's truth for the cells `x` and `y`. Without `y`, Y is the very constant that X is."""
        given = {**self.context, **(known or {})}

        def cell(term: s.Term) -> Any:
            return y if term == Y and y is not None else x

        def leaf(node: s.Atom | s.Compare) -> Any:
            terms = s.terms_of(node)
            both = y is not None and X in terms and Y in terms
            if isinstance(node, s.Compare):
                named = next((term.text for term in terms if isinstance(term, s.Constant)), None)
                holder = cell(Y if Y in terms else X)
                same = not both if named is None else self._population.within[named][self.group[holder]]
                return same == (node.operator == "==")
            if node.predicate in given:
                return given[node.predicate]
            return self._links[node.predicate][terms[0] == Y] if both else self._values[node.predicate][cell(terms[0])]

        return truth(piece.formula, leaf)

    def applies(self, piece: SentencePiece, x: Any, y: Any = None) -> Mask:
        """Whether the cells lie in the domains of the piece's variables."""
        within = self._population.within
        first: Mask = within[piece.domains[0]][self.group[x]]
        last: Mask = within[piece.domains[-1]][self.group[x if y is None else y]]
        return first & last

    def holds(self, piece: SentencePiece, x: Any, y: Any = None) -> Mask:
        return self.applies(piece, x, y) & (self.truth(piece, x, y) > 0)

    def factor_logs(self, variables: tuple[int, ...], x: Any = None, y: Any = None, known: Known | None = None) -> Any:
        """The sum of the factors with that many variables: with `known`, of those that read a quantifier in it."""
        total: Any = 0.0
        for factor in self._sentences.factors:
            piece = factor.piece
            if len(piece.domains) in variables and (x is None or self.setting.reads_rows(piece) == bool(known)):
                shared = math.prod(map(self._population.size, factor.averaged))
                logs = log_weight(factor, self.truth(piece, x, y, known), shared)
                total = total + (logs if x is None else np.where(self.applies(piece, x, y), logs, 0.0))
        return total

    def closed_truths(self, counts: Offsets, kinds: Offsets | slice = _ALL) -> dict[str, Floats]:
        """The closed quantifiers that `counts` (..., kinds) decide."""
        return {
            name: quantify(
                each.kind,
                [counts @ self.holds(part, self.kinds[kinds]) for part in each.parts],
                self._population.size(each.domains[0]),
            )
            for name, each in self.setting.decided_by_counts.items()
        }

    def measure(self, number: int, x: Any = None, y: Any = None, known: Known | None = None) -> Floats:
        measure = self._sentences.measures[number]
        return measured(self.truth(measure.piece, x, y, known), measure.bounds)

    def measures(self, *variables: int) -> list[int]:
        """The numbers of the measures with that many variables."""
        return [n for n, each in enumerate(self._sentences.measures) if len(each.piece.domains) in variables]

    def blank_means(self) -> Floats:
        groups = len(self._population.sizes)
        return np.zeros((len(self._sentences.measures), groups, groups + 1))

    def by_groups(self, table: Floats) -> Floats:
        """Sums a (slots, slots) table to (groups, groups)."""
        member = np.eye(len(self._population.sizes))[self.slot_group]
        return member.T @ table @ member

    def _logs_of_one(self, cells: Offsets) -> Floats:
        logs: Floats = np.zeros(len(cells)) + self.factor_logs((1, 2), cells)
        return np.where(self._has_witness(cells), -np.inf, logs)

    def _has_witness(self, x: Any, y: Any = None) -> Any:
        """Whether `y` is a witness in a row of `x` that must have none."""
        found: Any = False
        for name, blocked in self._blocked.items():
            row = self._sentences.rows[name]
            witness = (self.truth(row.parts[0], x, y) > 0) == (row.kind == "exists")
            found = found | (blocked[x] & self.applies(row.parts[0], x, y) & witness)
        return found

    def _traits(self, cells: Offsets) -> Iterator[Any]:
        """All that a pair or a count can see of a cell."""
        yield from (self.negative, *self._blocked.values())
        if links := list(self._population.links.values()):
            yield group_cases(np.hstack([*links, *(each.T for each in links)]))[1][self.group]
        yield from (self.holds(part, cells) for each in self.setting.decided_by_counts.values() for part in each.parts)
        for piece in self._sentences.pieces():
            for variable, domain in zip((X, Y), piece.domains, strict=True) if len(piece.domains) == 2 else ():
                inside = self._population.within[domain][self.group]
                yield inside
                for node in s.walk(piece.formula):
                    if isinstance(node, s.Atom | s.Compare) and s.free_variables(node) == (variable.name,):
                        yield inside & (self.truth(SentencePiece(node), cells) > 0)

    @property
    def pair_cases(self) -> int:
        unknown = sum(bool((states == UNKNOWN).any()) for states in self._population.links.values())
        return int(len(self.kinds) ** 2 * 4**unknown)

    @property
    def pair(self) -> tuple[Offsets, Offsets]:
        """Cells for X and Y, shaped for tables of (kinds, kinds, values of the links between two constants)."""
        return self.kinds[:, None, None], self.kinds[None, :, None]

    @cached_property
    def _link_states(self) -> dict[str, tuple[Offsets, Offsets]]:
        x, y = (self.group[each] for each in self.pair)
        return {name: (states[x, y], states[y, x]) for name, states in self._population.links.items()}

    @cached_property
    def _links(self) -> dict[str, tuple[Mask, Mask]]:
        """R(X, Y) and R(Y, X). Each that is unknown anywhere is one bit of the place on the last axis."""
        if self.pair_cases > MOST_PAIR_CASES:
            raise NotLiftable("a pair of constants has too many cases")
        case = np.arange(self.pair_cases // len(self.kinds) ** 2)
        links = {}
        for name, (forth, back) in self._link_states.items():
            if (self._population.links[name] == UNKNOWN).any():
                links[name] = (case & 1 > 0, case & 2 > 0)
                case = case >> 2
            else:
                links[name] = forth == TRUE, back == TRUE
        return links

    @cached_property
    def pair_table(self) -> tuple[Floats, Floats]:
        """The logarithm of each pair of kinds' weight, and of the probability of each case of its links."""
        x, y = self.pair
        links = self._links
        logs = np.zeros((len(x), len(x), self.pair_cases // len(x) ** 2))
        for name, states in self._link_states.items():
            for state, value in zip(states, links[name], strict=True):
                logs += np.where((state == UNKNOWN) | (value == (state == TRUE)), 0.0, -np.inf)
            if name in self.setting.symmetric:
                listed = (states[0] != UNLISTED) & (states[1] != UNLISTED)
                logs += np.where(listed & (links[name][0] != links[name][1]), -np.inf, 0.0)
        one_way = np.where(self._has_witness(x, y), -np.inf, np.zeros_like(logs) + self.factor_logs((2,), x, y))
        logs += one_way + self.reverse(one_way)
        totals = log_sum(logs, axis=2)
        return totals, logs - finite(totals)[..., None]

    def reverse(self, table: Any) -> Any:
        """A pair table with the roles of X and Y exchanged."""
        case = np.arange(table.shape[2])
        low = 0x5555_5555
        return table.transpose(1, 0, 2)[..., (case & low) << 1 | (case >> 1) & low]

    def pair_logs(self, counts: Offsets, kinds: Offsets | slice = _ALL) -> Floats:
        """The weight of all pairs of constants, for `counts` (cases, kinds)."""
        totals = self.pair_table[0][kinds][:, kinds]
        real = counts.astype(np.float64)

        def over_pairs(table: Floats) -> Floats:
            total: Floats = np.einsum("ck,ck->c", real @ table - table.diagonal(), real) / 2
            return total

        logs = over_pairs(finite(totals))
        forbidden = np.isneginf(totals)
        return np.where(over_pairs(forbidden.astype(np.float64)) > 0, -np.inf, logs) if forbidden.any() else logs
