"""Assignments of constants to variables, found by joins."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from mostly.grounding.array_joins import ArrayJoin
from mostly.grounding.engine import Columns
from mostly.grounding.evidence import Evidence
from mostly.grounding.joins import Join
from mostly.grounding.relation import Relation, group_rows
from mostly.grounding.truths import Truths
from mostly.language.syntax import (
    Atom,
    Compare,
    Constant,
    Formula,
    Quantified,
    SoftQuantified,
    children,
    free_variables,
)
from mostly.program.arrays import Ints, Offsets

Leaf = Atom | Compare
_L = TypeVar("_L", bound=Leaf)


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


def connected(leaves: Sequence[_L], variables: Collection[str]) -> list[list[_L]]:
    """The leaves that hold any of `variables`, in groups that share none of those."""
    groups: list[tuple[set[str], list[_L]]] = []
    for leaf in leaves:
        if names := {name for name in free_variables(leaf) if name in variables}:
            touched = [group for group in groups if group[0] & names]
            groups = [group for group in groups if not group[0] & names]
            members = [each for _, some in touched for each in some]
            groups.append((names.union(*(some for some, _ in touched)), [leaf, *members]))
    return [members for _, members in groups]


def assignment_columns(join: Join, variables: Sequence[str], leaves: Sequence[Leaf]) -> dict[str, str]:
    """The SQL columns that `read_assignments` reads."""
    columns = {f"variable{n}": join.column[name] for n, name in enumerate(variables)}
    for n, leaf in enumerate(leaves):
        if isinstance(leaf, Atom):
            columns |= {f"value{n}": join.value(leaf), f"id{n}": join.id(leaf)}
        else:
            columns |= {f"value{n}": f"{join.test(leaf)}::DOUBLE", f"id{n}": "-1"}
    return columns


def array_columns(join: ArrayJoin, variables: Sequence[str], leaves: Sequence[Leaf]) -> Columns:
    """The same columns, of a join over arrays."""
    columns: Columns = {f"variable{n}": join.column[name] for n, name in enumerate(variables)}
    for n, leaf in enumerate(leaves):
        if isinstance(leaf, Atom):
            columns |= {f"value{n}": join.value(leaf), f"id{n}": join.id(leaf)}
        else:
            columns |= {f"value{n}": join.test(leaf).astype(np.float64), f"id{n}": np.full(len(join), -1, np.int32)}
    return columns


def read_assignments(found: Columns, variables: Sequence[str], leaves: Sequence[Leaf]) -> Assignments:
    return Assignments(
        len(next(iter(found.values()))),
        {name: found[f"variable{n}"] for n, name in enumerate(variables)},
        {leaf: Truths.of_atoms(found[f"value{n}"], found[f"id{n}"]) for n, leaf in enumerate(leaves)},
        found.get("owner", np.zeros(0, np.int32)),
    )
