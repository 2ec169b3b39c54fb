"""Guards as SQL."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mostly.grounding.database import UNLISTED, Database
from mostly.grounding.engine import Columns
from mostly.grounding.guards import Among, Condition, Guard, Listed, Possible, Test, alternatives_of, repeats_rows
from mostly.language.syntax import Atom, Compare, Constant, Term, Variable, free_variables, terms_of
from mostly.program.arrays import Floats

VariableSorts = Mapping[str, frozenset[str]]

_WRITTEN_OUT = 50  # so few rows are parsed sooner than a table is made
_FEW = 1000  # a join for so few assignments is quicker than laying two whole tables side by side


@dataclass(frozen=True)
class _Slot:
    """Where a query finds an atom."""

    alias: str
    number: int = 0
    looked_up: bool = False


class Join:
    """The FROM and WHERE of one query. `column` gives the SQL for each variable bound so far."""

    def __init__(self, database: Database, sorts: VariableSorts, tables: Mapping[str, object]) -> None:
        self._database = database
        self._sorts = sorts
        self._given_tables = tables
        self._tables: dict[str, str | list[str]] = {}
        """By alias: SQL, or a predicate and those aligned with it."""
        self._lookups: list[str] = []
        self._conditions: list[str] = []
        self._slots: dict[Atom, _Slot] = {}
        self._by_arguments: dict[tuple[Term, ...], tuple[str, list[str]]] = {}
        self._numbers = itertools.count()
        self.column: dict[str, str] = {}
        self.owner = "0"
        self.aligns_atoms = True

    def start_from(self, table: str, variables: Sequence[str]) -> None:
        """Begin with a table that has the columns `owner, c0, c1, ...`."""
        alias = self._add(table)
        self.owner = f"{alias}.owner"
        self.column = {name: f"{alias}.c{n}" for n, name in enumerate(variables)}

    def require(self, condition: Listed | Possible, wanted: Collection[str]) -> None:
        atom = condition.atom
        terms = dict(enumerate(condition.atom.arguments))
        kept = {n: term for n, term in terms.items() if isinstance(term, Constant) or term.name in wanted}
        if isinstance(condition, Listed) and len(kept) < len(terms):
            columns = ", ".join(["1", *(f"a{n}" for n in kept)])
            alias = self._add(f"(SELECT DISTINCT {columns} FROM {self._database.relation(atom.predicate)})")
            self._conditions += [self._bind(term, f"{alias}.a{n}") for n, term in kept.items()]
            return
        if atom.arguments not in self._by_arguments:
            predicates = [atom.predicate]
            alias = self._add(predicates)
            self._slots[atom] = _Slot(alias)
            if self.aligns_atoms:
                self._by_arguments[atom.arguments] = alias, predicates
            self._conditions += [self._bind(term, f"{alias}.a{n}") for n, term in terms.items()]
        possible = f"({self.id(atom)} >= 0 OR {self.value(atom)} > 0)"
        self.where(possible if isinstance(condition, Possible) else f"NOT {self.unlisted(atom)}")

    def restrict(self, among: Among) -> None:
        if not (among.variables and among.size):
            self.where("true" if among.size else "false")
            return
        columns = {f"c{n}": column for n, column in enumerate(among.columns)}
        if among.size <= _WRITTEN_OUT:
            rows = ", ".join(f"({', '.join(map(str, row))})" for row in np.column_stack(among.columns).tolist())
            table = f"(VALUES {rows}) given({', '.join(columns)})"
        else:
            table = self._database.scratch(columns)
        alias = self._add(f"(SELECT DISTINCT * FROM {table})")
        self._conditions += [f"{alias}.c{n} = {self.column[name]}" for n, name in enumerate(among.variables)]

    def range_over_type(self, variable: str) -> None:
        code = f"{self._add(self._database.domain(self._sorts[variable]))}.code"
        self._conditions.append(self._bind(Variable(variable), code))

    def where(self, condition: str) -> None:
        self._conditions.append(condition)

    def value(self, atom: Atom) -> str:
        """The observed value; 0 for a target and for an unlisted atom."""
        slot = self._slot(atom)
        return f"coalesce({slot.alias}.value0, 0)" if slot.looked_up else f"{slot.alias}.value{slot.number}"

    def id(self, atom: Atom) -> str:
        """The target's number; -1 for any other atom."""
        slot = self._slot(atom)
        if slot.looked_up:
            return f"coalesce({slot.alias}.id0, -1)"
        return f"greatest({slot.alias}.id{slot.number}, -1)" if slot.number else f"{slot.alias}.id0"

    def any_target(self, atoms: Iterable[Atom]) -> str:
        return f"({' OR '.join([*(f'{self.id(atom)} >= 0' for atom in atoms), 'false'])})"

    def unlisted(self, atom: Atom) -> str:
        slot = self._slot(atom)
        return f"({slot.alias}.id{slot.number} {'IS NULL' if slot.looked_up else f'= {UNLISTED}'})"

    def test(self, comparison: Compare, holds: bool = True) -> str:
        left, right = map(self._term, terms_of(comparison))
        if comparison.operator != "%":
            return f"({left} {'=' if holds == (comparison.operator == '==') else '<>'} {right})"
        sorts = [sort for name in free_variables(comparison) for sort in self._sorts[name]]
        left, right = (self._database.sort_key(code, self._word(code), sorts) for code in (left, right))
        return f"({left} {'<' if holds else '>='} {right})"

    def figure(self, among: Among, figures: Floats) -> str:
        """The figure of the table's row that has the variables' values."""
        table = self._database.scratch({f"c{n}": codes for n, codes in enumerate(among.columns)} | {"figure": figures})
        return f"{self._look_up(table, {f'c{n}': self.column[name] for n, name in enumerate(among.variables)})}.figure"

    def select(self, columns: Mapping[str, str]) -> str:
        listed = ", ".join(f"{expression} AS {name}" for name, expression in columns.items())
        named = [
            f"{table if isinstance(table, str) else self._database.relation(table[0], table[1:])} {alias}"
            for alias, table in self._tables.items()
        ]
        tables = " CROSS JOIN ".join(named or ["(SELECT 1)"])
        conditions = " AND ".join(filter(None, self._conditions)) or "true"
        return f"SELECT {listed} FROM {' '.join([tables, *self._lookups])} WHERE {conditions}"

    def _add(self, table: str | list[str]) -> str:
        alias = f"t{next(self._numbers)}"
        self._tables[alias] = table
        return alias

    def _bind(self, term: Term, column: str) -> str:
        if isinstance(term, Constant) or term.name in self.column:
            return f"{column} = {self._term(term)}"
        self.column[term.name] = column
        return ""

    def _term(self, term: Term) -> str:
        return str(self._database.evidence.codes[term.text]) if isinstance(term, Constant) else self.column[term.name]

    def _look_up(self, table: str, keys: Mapping[str, str]) -> str:
        alias = f"t{next(self._numbers)}"
        matches = " AND ".join(f"{alias}.{column} = {key}" for column, key in keys.items())
        self._lookups.append(f"LEFT JOIN {table} {alias} ON {matches or 'true'}")
        return alias

    def _slot(self, atom: Atom) -> _Slot:
        if atom not in self._slots:
            self._slots[atom] = self._new_slot(atom)
        return self._slots[atom]

    def _new_slot(self, atom: Atom) -> _Slot:
        database = self._database
        keys = {f"a{n}": self._term(term) for n, term in enumerate(atom.arguments)}
        if atom.predicate in database.evidence.functions:
            table = database.function_values(atom, self.select({"owner": "0"} | keys), **self._given_tables)
        elif atom.arguments in self._by_arguments:
            alias, predicates = self._by_arguments[atom.arguments]
            predicates.append(atom.predicate)
            return _Slot(alias, len(predicates) - 1)
        else:
            table = database.relation(atom.predicate)
        return _Slot(self._look_up(table, keys), looked_up=True)

    def _word(self, code: str) -> str:
        return f"{self._look_up(self._database.words(), {'code': code})}.text"


def plan_join(
    database: Database,
    sorts: VariableSorts,
    guard: Guard,
    variables: Sequence[str],
    *,
    context: tuple[Sequence[str], Columns] | None = None,
    typed: bool = True,
) -> Join:
    """A join with one row for each assignment of `variables` that passes `guard`.

    `context` names variables and gives their table, which the query calls `context`; each of its rows is extended on
    its own. With `typed`, a variable that fills arguments of several types is held to all of them.
    """
    given, tables = (context[0], {"context": context[1]}) if context else ((), {})
    wanted = [*given, *variables]

    def meet(conditions: Sequence[Condition]) -> Join:
        join = Join(database, sorts, tables)
        join.aligns_atoms = all(each.size > _FEW for each in conditions if isinstance(each, Among))
        if context:
            join.start_from("context", given)
        for condition in conditions:
            if isinstance(condition, Listed | Possible):
                join.require(condition, wanted)
        for name in variables:
            if name not in join.column or (typed and len(sorts[name]) > 1):
                join.range_over_type(name)
        for condition in conditions:
            if isinstance(condition, Test) and set(free_variables(condition.comparison)) <= set(join.column):
                join.where(join.test(condition.comparison, condition.holds))
            elif isinstance(condition, Among):
                join.restrict(condition)
        if not guard:
            join.where("false")
        return join

    alternatives = alternatives_of(guard, wanted, given, database.evidence.functions)
    if len(alternatives) == 1 and not any(repeats_rows(condition, wanted) for condition in alternatives[0]):
        return meet(alternatives[0])
    queries = [
        part.select({"owner": part.owner} | {f"c{n}": part.column[name] for n, name in enumerate(wanted)})
        for part in map(meet, alternatives)
    ]
    union = Join(database, sorts, tables)
    union.start_from(f"(SELECT DISTINCT * FROM ({' UNION ALL '.join(queries)}))", wanted)
    return union
