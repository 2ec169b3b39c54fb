"""Assignments of constants to variables, found by joins."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mostly.errors import Span
from mostly.grounding.database import Database
from mostly.grounding.engine import Columns
from mostly.grounding.evidence import Evidence
from mostly.grounding.guards import Guard
from mostly.grounding.joins import Join, plan_join
from mostly.grounding.limits import RowBudget
from mostly.grounding.relation import Relation, group_rows
from mostly.grounding.truths import Truths
from mostly.language.syntax import (
    Arithmetic,
    Atom,
    Compare,
    Constant,
    Formula,
    Quantified,
    SoftQuantified,
    atoms_in,
    children,
)
from mostly.program.arrays import Ints, Offsets

Leaf = Atom | Compare


@dataclass(frozen=True)
class Assignments:
    size: int
    columns: dict[str, Ints]
    """Each variable's code."""
    leaves: dict[Leaf, Truths] = field(default_factory=dict)
    owner: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    """The row of the context that each assignment extends."""

    def atoms(self, atom: Atom, evidence: Evidence, *, target: bool = False) -> Relation:
        """The ground atom in each assignment, as a target or with the value 0."""
        arguments = (
            np.full(self.size, evidence.codes[t.text], np.int32) if isinstance(t, Constant) else self.columns[t.name]
            for t in atom.arguments
        )
        return Relation(tuple(arguments), np.full(self.size, np.nan if target else 0.0), np.full(self.size, target))

    def distinct(self, variables: Sequence[str]) -> tuple["Assignments", Offsets]:
        """The different values of some of the variables, and each assignment's place among them."""
        first, group = group_rows([self.columns[name] for name in variables], self.size)
        return Assignments(len(first), {name: self.columns[name][first] for name in variables}), group


def constants_at(evidence: Evidence, columns: Mapping[str, Ints], row: int) -> dict[str, Constant]:
    return {name: Constant(evidence.constants.text(codes[row])) for name, codes in columns.items()}


def leaves_of(formulas: Sequence[Formula]) -> list[Leaf]:
    """The atoms and comparisons that stand outside every quantifier."""
    found: list[Leaf] = []
    for formula in formulas:
        if isinstance(formula, Atom | Compare):
            found.append(formula)
        elif not isinstance(formula, Quantified | SoftQuantified):
            found += leaves_of(children(formula))
    return list(dict.fromkeys(found))


class Joiner:
    """Runs the joins of one formula. Those of one grounding share a `budget`."""

    def __init__(
        self, database: Database, formula: Formula | Arithmetic, span: Span | None, budget: RowBudget | None = None
    ) -> None:
        self.database = database
        self.sorts = database.sorts.of_variables(atoms_in(formula))
        self.span = span
        self.budget = budget or RowBudget(database.engine, database.schema.theory.logic)

    def find(
        self,
        guard: Guard,
        variables: Sequence[str],
        formulas: Sequence[Formula],
        context: Assignments | None = None,
        *,
        typed: bool = True,
    ) -> Assignments:
        """The assignments that pass `guard`, with the truth of the formulas' leaves in each."""
        given = list(context.columns) if context else []
        table = None
        if context:
            columns = {f"c{n}": np.ascontiguousarray(column) for n, column in enumerate(context.columns.values())}
            table = {"owner": np.arange(context.size, dtype=np.int32)} | columns
        start = (given, table) if table else None
        join = plan_join(self.database, self.sorts, guard, variables, context=start, typed=typed)
        names, leaves = [*given, *variables], leaves_of(formulas)
        query = join.select({"owner": join.owner} | assignment_columns(join, names, leaves))
        found = self.budget.fetch(query, self.span, table)
        return read_assignments(found, names, leaves)

    def stream(self, join: Join, columns: Mapping[str, str]) -> Iterator[Columns]:
        return self.budget.stream(join.select(columns), self.span)

    def domain_size(self, variables: Sequence[str]) -> float:
        return math.prod((len(self.database.domains.shared_by(self.sorts[name])) for name in variables), start=1.0)


def assignment_columns(join: Join, variables: Sequence[str], leaves: Sequence[Leaf]) -> dict[str, str]:
    """The SQL columns that `read_assignments` reads."""
    columns = {f"variable{n}": join.column[name] for n, name in enumerate(variables)}
    for n, leaf in enumerate(leaves):
        if isinstance(leaf, Atom):
            columns |= {f"value{n}": join.value(leaf), f"id{n}": join.id(leaf)}
        else:
            columns |= {f"value{n}": f"{join.test(leaf)}::DOUBLE", f"id{n}": "-1"}
    return columns


def read_assignments(found: Columns, variables: Sequence[str], leaves: Sequence[Leaf]) -> Assignments:
    return Assignments(
        len(next(iter(found.values()))),
        {name: found[f"variable{n}"] for n, name in enumerate(variables)},
        {leaf: Truths.of_atoms(found[f"value{n}"], found[f"id{n}"]) for n, leaf in enumerate(leaves)},
        found.get("owner", np.zeros(0, np.int32)),
    )
