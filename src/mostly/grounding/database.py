"""The evidence as SQL tables, each made when a query first needs it."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from mostly.grounding.engine import Columns, Engine
from mostly.grounding.evidence import Evidence
from mostly.language.schema import Schema
from mostly.language.sorts import Place, Sorts, formulas_in
from mostly.language.syntax import ANY_TYPE, Constant, atoms_in
from mostly.program.arrays import Ints


def first_atoms(evidence: Evidence) -> dict[str, int]:
    """The number of each predicate's first target. Targets are numbered predicate by predicate, in row order."""
    counts = [int(relation.target.sum()) for relation in evidence.relations.values()]
    return dict(zip(evidence.relations, np.cumsum([0, *counts]).tolist(), strict=False))


class Domains:
    """The constants of each type: those declared, and those that fill its arguments in the data or in a rule."""

    def __init__(self, schema: Schema, sorts: Sorts, evidence: Evidence) -> None:
        self._schema, self._sorts, self._evidence = schema, sorts, evidence
        self._known: dict[frozenset[str], Ints] = {}

    def shared_by(self, sorts: frozenset[str]) -> Ints:
        """The sorted codes that belong to every one of `sorts`."""
        if sorts not in self._known:
            self._known[sorts] = reduce(np.intersect1d, map(self._gather, sorts))
        return self._known[sorts]

    def _gather(self, sort: str) -> Ints:
        evidence = self._evidence
        if sort == ANY_TYPE:
            places, parts = list(self._sorts.of_place), list(evidence.declared.values())
        else:
            places = self._sorts.places(sort)
            parts = [self._gather(other) for other in self._sorts.includes.get(sort, ())]
            parts += [evidence.declared[sort]] if sort in evidence.declared else []
        parts += [evidence.relations[name].arguments[position] for name, position in places]
        parts.append(np.array([code for place, code in self._named if place in places], np.int32))
        return np.unique(np.concatenate(parts))

    @cached_property
    def _named(self) -> list[tuple[Place, int]]:
        return [
            ((atom.predicate, position), self._evidence.codes[term.text])
            for formula in formulas_in(self._schema.theory)
            for atom in atoms_in(formula)
            for position, term in enumerate(atom.arguments)
            if isinstance(term, Constant)
        ]


class Database:
    """Tables are named by number and hold codes only, so no text of the user's ever enters a query.

    A predicate's table has the columns `a0, a1, ...`, `value` (0 for a target) and `id` (-1 for an observed atom).
    """

    def __init__(
        self, engine: Engine, schema: Schema, sorts: Sorts, evidence: Evidence, *, observed_only: bool = False
    ) -> None:
        self.domains = Domains(schema, sorts, evidence)
        if observed_only:
            observed = {name: relation.take(~relation.target) for name, relation in evidence.relations.items()}
            evidence = replace(evidence, relations=observed)
        self.engine, self.schema, self.sorts, self.evidence = engine, schema, sorts, evidence
        self.atoms = sum(int(relation.target.sum()) for relation in evidence.relations.values())
        self._first_atoms = first_atoms(evidence)
        self._tables: dict[object, str] = {}
        self._lock = threading.Lock()

    def relation(self, predicate: str) -> str:
        return self._table(predicate, lambda: self._relation_columns(predicate))

    def domain(self, sorts: frozenset[str]) -> str:
        return self._table(sorts, lambda: {"code": self.domains.shared_by(sorts)})

    def words(self) -> str:
        return self._table(None, lambda: self.evidence.constants.words)

    def orders_as_numbers(self, sorts: Iterable[str]) -> bool:
        types = self.schema.types
        return any(sort in types and isinstance(types[sort].constants, range) for sort in sorts)

    def _relation_columns(self, predicate: str) -> Columns:
        relation = self.evidence.relations[predicate]
        number = np.cumsum(relation.target, dtype=np.int32) + np.int32(self._first_atoms[predicate] - 1)
        return {f"a{position}": column for position, column in enumerate(relation.arguments)} | {
            "value": np.where(relation.target, 0.0, relation.value),
            "id": np.where(relation.target, number, np.int32(-1)),
        }

    def _table(self, key: object, content: Callable[[], object]) -> str:
        with self._lock:
            if key not in self._tables:
                name = f"table{len(self._tables)}"
                self.engine.execute(f"CREATE TABLE {name} AS SELECT * FROM content", content=content())
                self._tables[key] = name
            return self._tables[key]
