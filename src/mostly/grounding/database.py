"""The evidence as SQL tables, each made when a query first needs it."""

import copy
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from mostly.data.functions import call_function
from mostly.errors import MostlyError
from mostly.grounding.engine import Columns, Engine
from mostly.grounding.evidence import Evidence
from mostly.grounding.relation import IndexedTable
from mostly.grounding.views import view_values
from mostly.language.schema import Schema
from mostly.language.sorts import Place, Sorts
from mostly.language.syntax import ANY_TYPE, Atom
from mostly.language.views import base_of, view_of
from mostly.program.arrays import Floats, Ints

UNLISTED = -2
MOST_CALLS = 50_000_000


def first_atoms(evidence: Evidence) -> dict[str, int]:
    """The number of each predicate's first target. Targets are numbered predicate by predicate, in row order."""
    counts = [np.count_nonzero(relation.target) for relation in evidence.relations.values()]
    return dict(zip(evidence.relations, np.cumsum([0, *counts]).tolist(), strict=False))


class Domains:
    """The constants of each type: those declared, and those that fill its arguments in the data or in a rule."""

    def __init__(self, schema: Schema, sorts: Sorts, evidence: Evidence) -> None:
        self._schema = schema
        self._sorts = sorts
        self._evidence = evidence
        self._known: dict[frozenset[str], Ints] = {}

    def shared_by(self, sorts: frozenset[str]) -> Ints:
        """The sorted codes that belong to every one of `sorts`."""
        if sorts not in self._known:
            self._known[sorts] = reduce(np.intersect1d, map(self._gather, sorts))
        return self._known[sorts]

    def of_type(self, sort: str) -> Ints:
        return self.shared_by(frozenset([sort]))

    def of_arguments(self, predicate: str) -> list[Ints]:
        arity = self._schema.predicates[predicate].arity
        return [self.of_type(self._sorts.of_place[predicate, position]) for position in range(arity)]

    def lists_every_atom(self, predicate: str) -> bool:
        return len(self._evidence.relations[predicate]) == math.prod(map(len, self.of_arguments(predicate)))

    def _gather(self, sort: str) -> Ints:
        evidence = self._evidence
        if sort == ANY_TYPE:
            places = list(self._sorts.of_place)
            parts = list(evidence.declared.values())
        else:
            places = self._sorts.places(sort)
            parts = [self._gather(other) for other in self._sorts.includes.get(sort, ())]
            parts += [evidence.declared[sort]] if sort in evidence.declared else []
        parts += [evidence.relations[name].arguments[position] for name, position in places]
        parts.append(np.array([code for place in places for code in self._named.get(place, ())], np.int32))
        return np.unique(np.concatenate(parts))

    @cached_property
    def _named(self) -> dict[Place, set[int]]:
        named: dict[Place, set[int]] = {}
        for text, places in self._schema.named_constants.items():
            for place in places:
                named.setdefault(place, set()).add(self._evidence.codes[text])
        return named


class Database:
    """Tables are named by number and hold codes only, so no text of the user's ever enters a query.

    A predicate's table has the columns `a0, a1, ...`, `value0` (0 for a target) and `id0` (-1 for an observed atom).
    """

    def __init__(
        self, engine: Engine, schema: Schema, sorts: Sorts, evidence: Evidence, *, observed_only: bool = False
    ) -> None:
        self.engine = engine
        self.schema = schema
        self.sorts = sorts
        self._tables: dict[object, str] = {}
        self.stacks: dict[str, list[str]] = {}
        self._lock = threading.Lock()
        self._hold(evidence)
        if observed_only:
            observed = {name: relation.observed() for name, relation in evidence.relations.items()}
            self.evidence = replace(evidence, relations=observed)

    def change_to(self, evidence: Evidence, schema: Schema | None = None) -> None:
        """Keep the tables of the predicates whose rows and atom numbers stay the same. The sorts must stay too."""
        self.schema = schema or self.schema
        before = self.evidence.relations
        first = self._first_atoms
        self._hold(evidence)
        same = {
            name
            for name, relation in evidence.relations.items()
            if relation is before[name] and (first[name] == self._first_atoms[name] or not relation.target.any())
        }
        stale = [key for key in self._tables if not (isinstance(key, tuple) and same.issuperset(key))]
        self.engine.drop([self._tables.pop(key) for key in stale])

    def close(self) -> None:
        self.engine.drop(list(self._tables.values()))
        self._tables.clear()

    def relation(self, predicate: str, aligned: Sequence[str] = ()) -> str:
        """The `aligned` predicates' atoms with the same arguments are in `value1` and `id1`, and so on: no join."""
        return self._table((predicate, *aligned), lambda: self._relation_columns(predicate, aligned))

    def domain(self, sorts: frozenset[str]) -> str:
        return self._table(sorts, lambda: {"code": self.domains.shared_by(sorts)})

    def words(self) -> str:
        return self._table(None, lambda: self.evidence.constants.words)

    def scratch(self, columns: Columns) -> str:
        return self._table(object(), lambda: {name: np.ascontiguousarray(each) for name, each in columns.items()})

    def function_values(self, atom: Atom, query: str, **tables: object) -> str:
        """A table of a function predicate for the arguments `a0, a1, ...` that the query finds."""
        found = self.engine.fetch(f"SELECT DISTINCT * FROM ({query}) LIMIT {MOST_CALLS + 1}", **tables)
        size = len(found.pop("owner"))
        values = self.call(atom, list(found.values()), size)
        return self.scratch(found | {"value0": values, "id0": np.full(size, -1, np.int32)})

    def call(self, atom: Atom, arguments: Sequence[Ints], size: int) -> Floats:
        """A function predicate's values at `size` tuples of codes."""
        name = base_of(atom.predicate)
        real = name in self.schema.real_predicates
        if size > MOST_CALLS:
            message = f"this rule would call the function for {name} on more than {MOST_CALLS:,} atoms"
            raise MostlyError(message, atom.span, "Add an atom that lists the candidates to the rule's body.")
        texts = [self.evidence.constants.decode(codes) for codes in arguments]
        with self._lock:  # the function need not be thread-safe
            values = call_function(name, self.evidence.functions[name], texts, size, atom.span, real=real)
        crisp = self.schema.theory.logic == "boolean" and not (real or name.lower() in self.schema.weight_predicates)
        if crisp and (values % 1).any():
            message = f"the function for {name} gives values between 0 and 1, but an atom of boolean logic is 0 or 1"
            raise MostlyError(message, atom.span, "Return True or False.")
        view = view_of(atom.predicate)
        return view_values(view, values) if view else values

    def sort_key(self, code: str, word: str, sorts: Iterable[str]) -> str:
        """SQL for what `%` compares of a constant, whose `word` is null if its code is the number itself."""
        text = f"coalesce({word}, {code}::VARCHAR)"
        types = self.schema.types
        as_numbers = any(sort in types and isinstance(types[sort].constants, range) for sort in sorts)
        return f"(try_cast({text} AS HUGEINT), {text})" if as_numbers else text

    def ranks(self, codes: Ints, sorts: Iterable[str]) -> Ints:
        """Numbers that are in the order in which `%` puts these constants."""
        distinct, place = np.unique(codes, return_inverse=True)
        rank = f"row_number() OVER (ORDER BY {self.sort_key('code', 'text', sorts)})::INTEGER"
        query = f"SELECT {rank} AS rank FROM given LEFT JOIN {self.words()} USING (code) ORDER BY code"
        return self.engine.fetch(query, given={"code": distinct})["rank"][place]

    def has_targets(self, predicate: str) -> bool:
        return self._targets[self.stacks.get(predicate, [predicate])[0]] > 0

    def with_stacks(self, stacks: dict[str, list[str]]) -> "Database":
        """A view for joins over arrays, with further predicates. Each has the rows of several that are alike, behind a
        first argument that numbers those."""
        if not stacks:
            return self
        view = copy.copy(self)
        view.stacks = stacks
        relations = {name: view.indexed(name).relation for name in stacks}
        opened = self.evidence.open.union(name for name in stacks if stacks[name][0] in self.evidence.open)
        view.evidence = replace(self.evidence, relations=self.evidence.relations | relations, open=opened)
        view.undecided = self.undecided.union(name for name in stacks if stacks[name][0] in self.undecided)
        return view

    def indexed(self, predicate: str, positions: tuple[int, ...] | None = None) -> IndexedTable:
        """The predicate's table as arrays, or the distinct values of its arguments at `positions`."""
        if (table := self._indexed.get((predicate, positions))) is None:
            if positions is not None:
                table = self.indexed(predicate).projected(positions)
            elif predicate in self.stacks:
                table = IndexedTable.stacked([self.indexed(name) for name in self.stacks[predicate]])
            else:
                table = IndexedTable(self.evidence.relations[predicate], self._numbers(predicate))
            self._indexed[predicate, positions] = table
        return table

    def indexed_domain(self, sorts: frozenset[str]) -> IndexedTable:
        codes = self.domains.shared_by(sorts)
        return IndexedTable.distinct([codes], len(codes))

    def forget_indexes(self) -> None:
        """Frees their memory. They are made again when needed."""
        self._indexed.clear()

    def _hold(self, evidence: Evidence) -> None:
        self.evidence, self.domains = evidence, Domains(self.schema, self.sorts, evidence)
        self._targets = {name: int(np.count_nonzero(each.target)) for name, each in evidence.relations.items()}
        self.atoms = sum(self._targets.values())
        self.undecided = evidence.open.union(name for name, count in self._targets.items() if count)
        """The predicates that may have targets. A network's outputs are targets of a predicate that stays closed."""
        self._first_atoms = first_atoms(evidence)
        self._indexed: dict[tuple[str, tuple[int, ...] | None], IndexedTable] = {}

    def _numbers(self, predicate: str) -> Ints:
        """Each row's number among all targets, or -1."""
        target = self.evidence.relations[predicate].target
        numbers = np.cumsum(target, dtype=np.int32)
        numbers += self._first_atoms[predicate] - 1
        numbers[~target] = -1
        return numbers

    def _relation_columns(self, predicate: str, aligned: Sequence[str]) -> Columns:
        first = self.evidence.relations[predicate]
        columns = {f"a{position}": column for position, column in enumerate(first.arguments)}
        for slot, name in enumerate([predicate, *aligned]):
            relation = self.evidence.relations[name]
            value = np.where(relation.target, 0.0, relation.value)
            number = self._numbers(name)
            if slot:
                rows = relation.find(first)
                value = np.append(value, 0.0)[rows]
                number = np.append(number, np.int32(UNLISTED))[rows]
            columns |= {f"value{slot}": value, f"id{slot}": number}
        return columns

    def _table(self, key: object, content: Callable[[], object]) -> str:
        with self._lock:
            if key not in self._tables:
                self._tables[key] = self.engine.create(content())
            return self._tables[key]
