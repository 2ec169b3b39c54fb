"""Guards as SQL."""

import itertools
from collections.abc import Collection, Mapping, Sequence

from mostly.grounding.database import Database
from mostly.grounding.guards import Demand, Guard, Listed, Possible, Test
from mostly.language.syntax import Atom, Compare, Constant, Term, Variable, free_variables, terms_of

VariableSorts = Mapping[str, frozenset[str]]


class Join:
    """The FROM and WHERE of one query. `column` gives the SQL for each variable bound so far."""

    def __init__(self, database: Database, sorts: VariableSorts) -> None:
        self._database, self._sorts = database, sorts
        self._tables: list[str] = []
        self._lookups: list[str] = []
        self._conditions: list[str] = []
        self._aliases: dict[Atom, str] = {}
        self._numbers = itertools.count()
        self.column: dict[str, str] = {}
        self.owner = "0"

    def start_from(self, table: str, variables: Sequence[str]) -> None:
        """Begin with a table that has the columns `owner, c0, c1, ...`."""
        alias = self._add(table)
        self.owner, self.column = f"{alias}.owner", {name: f"{alias}.c{n}" for n, name in enumerate(variables)}

    def require(self, demand: Listed | Possible, wanted: Collection[str]) -> None:
        table = self._database.relation(demand.atom.predicate)
        terms = dict(enumerate(demand.atom.arguments))
        kept = {n: term for n, term in terms.items() if isinstance(term, Constant) or term.name in wanted}
        if isinstance(demand, Listed) and len(kept) < len(terms):
            alias = self._add(f"(SELECT DISTINCT {', '.join(['1', *(f'a{n}' for n in kept)])} FROM {table})")
            terms = kept
        else:
            alias = self._aliases[demand.atom] = self._add(table)
        self._conditions += [self._bind(term, f"{alias}.a{n}") for n, term in terms.items()]
        if isinstance(demand, Possible):
            self._conditions.append(f"({alias}.id >= 0 OR {alias}.value > 0)")

    def range_over_type(self, variable: str) -> None:
        code = f"{self._add(self._database.domain(self._sorts[variable]))}.code"
        self._conditions.append(self._bind(Variable(variable), code))

    def where(self, condition: str) -> None:
        self._conditions.append(condition)

    def value(self, atom: Atom) -> str:
        """The observed value; 0 for a target and for an unlisted atom."""
        return f"coalesce({self._alias(atom)}.value, 0)"

    def id(self, atom: Atom) -> str:
        """The target's number; -1 for any other atom."""
        return f"coalesce({self._alias(atom)}.id, -1)"

    def unlisted(self, atom: Atom) -> str:
        return f"({self._alias(atom)}.id IS NULL)"

    def test(self, comparison: Compare, holds: bool = True) -> str:
        left, right = map(self._term, terms_of(comparison))
        if comparison.operator != "%":
            return f"({left} {'=' if holds == (comparison.operator == '==') else '<>'} {right})"
        left, right = self._text(left), self._text(right)
        if self._database.orders_as_numbers(s for name in free_variables(comparison) for s in self._sorts[name]):
            left, right = (f"(try_cast({text} AS HUGEINT), {text})" for text in (left, right))
        return f"({left} {'<' if holds else '>='} {right})"

    def select(self, columns: Mapping[str, str]) -> str:
        listed = ", ".join(f"{expression} AS {name}" for name, expression in columns.items())
        tables = " CROSS JOIN ".join(self._tables or ["(SELECT 1)"])
        conditions = " AND ".join(filter(None, self._conditions)) or "true"
        return f"SELECT {listed} FROM {' '.join([tables, *self._lookups])} WHERE {conditions}"

    def _add(self, table: str) -> str:
        alias = f"t{next(self._numbers)}"
        self._tables.append(f"{table} {alias}")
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

    def _alias(self, atom: Atom) -> str:
        if atom not in self._aliases:
            keys = {f"a{n}": self._term(term) for n, term in enumerate(atom.arguments)}
            self._aliases[atom] = self._look_up(self._database.relation(atom.predicate), keys)
        return self._aliases[atom]

    def _text(self, code: str) -> str:
        return f"coalesce({self._look_up(self._database.words(), {'code': code})}.text, {code}::VARCHAR)"


def plan_join(
    database: Database,
    sorts: VariableSorts,
    guard: Guard,
    variables: Sequence[str],
    *,
    given: Sequence[str] | None = None,
    typed: bool = True,
) -> Join:
    """A join with one row for each assignment of `variables` that passes `guard`.

    With `given`, each row of the table `context`, which binds those variables, is extended on its own. With `typed`,
    a variable that fills arguments of several types is held to all of them.
    """
    wanted = [*(given or ()), *variables]

    def meet(demands: Sequence[Demand]) -> Join:
        join = Join(database, sorts)
        if given is not None:
            join.start_from("context", given)
        for demand in demands:
            if not isinstance(demand, Test):
                join.require(demand, wanted)
        for name in variables:
            if name not in join.column or (typed and len(sorts[name]) > 1):
                join.range_over_type(name)
        for demand in demands:
            if isinstance(demand, Test) and set(free_variables(demand.comparison)) <= set(join.column):
                join.where(join.test(demand.comparison, demand.holds))
        if not guard:
            join.where("false")
        return join

    alternatives = [_without_idle_demands(each, wanted, given or ()) for each in guard or [()]]
    if len(alternatives) == 1 and not any(_repeats_rows(demand, wanted) for demand in alternatives[0]):
        return meet(alternatives[0])
    queries = [
        part.select({"owner": part.owner} | {f"c{n}": part.column[name] for n, name in enumerate(wanted)})
        for part in map(meet, alternatives)
    ]
    union = Join(database, sorts)
    union.start_from(f"(SELECT DISTINCT * FROM ({' UNION ALL '.join(queries)}))", wanted)
    return union


def _repeats_rows(demand: Demand, wanted: Collection[str]) -> bool:
    """Whether the demand comes from inside a quantifier, so that one assignment can meet it in several ways."""
    return isinstance(demand, Possible) and any(name not in wanted for name in free_variables(demand.atom))


def _without_idle_demands(demands: Sequence[Demand], wanted: Collection[str], given: Sequence[str]) -> Sequence[Demand]:
    """Leave out the demands from inside quantifiers when the others bind every variable: they would only cost time."""
    plain = [demand for demand in demands if not _repeats_rows(demand, wanted)]
    bound = {
        *given,
        *(name for demand in plain if not isinstance(demand, Test) for name in free_variables(demand.atom)),
    }
    return plain if bound >= set(wanted) else demands
