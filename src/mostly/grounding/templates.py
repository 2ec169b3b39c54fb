"""Rules of one shape as one rule, which is joined with a table of its instances.

Constants that differ between the rules become variables. So do predicates: their tables are stacked into one, whose
first argument says which table a row comes from.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mostly.grounding.assignments import Assignments
from mostly.grounding.database import Database
from mostly.grounding.guards import variables_of
from mostly.grounding.joiner import INSTANCE, ArrayJoiner
from mostly.grounding.limits import RowBudget
from mostly.grounding.rows import RuleOptions, RuleRows
from mostly.language.nodes import rewrite
from mostly.language.syntax import (
    Arithmetic,
    Atom,
    Cardinality,
    Compare,
    Constant,
    Formula,
    Node,
    SumVariable,
    Term,
    Variable,
    atoms_in,
)
from mostly.program.arrays import Ints
from mostly.program.hinges import Hinges


class Shape:
    """A rule taken apart into what it may share with others, and the words in which it may differ from them."""

    def __init__(self, formula: Formula | Arithmetic, options: RuleOptions, database: Database) -> None:
        self.formula = formula
        self.options = options
        self._database = database
        self.words: list[str] = []
        """Its predicates and constants, in the order written."""
        self.variables: dict[str, int] = {}
        """Those that no quantifier binds, numbered in the order written."""
        self.leaves: dict[Hashable, int] = {}
        """Its distinct atoms and comparisons. The key has their numbers, since a repeated one counts once."""
        self.calls_function = False
        self._unique = any(expression.tunable for expression in options.expressions.values())
        self._unique |= any(variables_of(among) for each in options.within for among in each)
        self._unique |= options.rule.weight_atom is not None
        structure = self._describe(formula)
        alone = options.number if self._unique or self.calls_function else None
        self.key = (structure, options.rule.hard, options.rule.squared, options.within, alone)

    def _describe(self, node: Any) -> Hashable:
        if isinstance(node, Atom):
            return self._atom(node)
        if isinstance(node, Compare):
            return node.operator, *self._leaf(node.operator, (node.left, node.right))
        if isinstance(node, Variable):
            return self._variable(node.name)
        if isinstance(node, Cardinality):
            self._unique = True  # it counts the constants of a whole table
        if isinstance(node, Node):
            return type(node), *[self._describe(value) for name, value in vars(node).items() if name != "span"]
        return tuple(map(self._describe, node)) if isinstance(node, tuple) else node

    def _atom(self, atom: Atom) -> Hashable:
        evidence = self._database.evidence
        sort_of = self._database.sorts.of_place
        name = atom.predicate
        self.words.append(name)
        if name in evidence.functions:
            self.calls_function = True
        sorts = [sort_of[name, n] for n, term in enumerate(atom.arguments) if not isinstance(term, Constant)]
        return name in evidence.open, self._database.has_targets(name), *sorts, *self._leaf(name, atom.arguments)

    def _leaf(self, head: str, terms: Sequence[Term]) -> list[Hashable]:
        written: list[Hashable] = [head]
        described: list[Hashable] = []
        for term in terms:
            if isinstance(term, Constant):
                self.words.append(term.text)
                written.append((term.text,))
                described.append(None)
            else:
                written.append(term.name.partition("#")[0])
                described.append((isinstance(term, SumVariable), self._variable(term.name)))
        return [*described, self.leaves.setdefault(tuple(written), len(self.leaves))]

    def _variable(self, name: str) -> Hashable:
        return name if "#" in name else self.variables.setdefault(name, len(self.variables))


@dataclass(frozen=True)
class Template:
    """Rules with one key. The first lends its variables' names and its options to all."""

    shapes: Sequence[Shape]

    def __len__(self) -> int:
        return len(self.shapes)

    def halves(self) -> list["Template"]:
        return [Template(self.shapes[: len(self) // 2]), Template(self.shapes[len(self) // 2 :])]

    def singles(self) -> list["Template"]:
        return [Template([shape]) for shape in self.shapes]

    def bind(self, database: Database, budget: RowBudget, most: int) -> tuple[Formula | Arithmetic, ArrayJoiner]:
        """The formula with variables for the words that differ, and its joins, of at most `most` rows a step."""
        first = self.shapes[0]
        slots: Iterator[tuple[str, ...]] = zip(*(shape.words for shape in self.shapes), strict=True)
        columns: dict[str, Ints] = {INSTANCE: np.arange(len(self), dtype=np.int32)}
        stacks: dict[str, list[str]] = {}
        parameters: dict[tuple[int, ...], Variable] = {}

        def parameter(codes: tuple[int, ...]) -> Variable:
            """Equal columns are one variable, so that equal leaves stay equal."""
            if codes not in parameters:
                parameters[codes] = Variable(f"#{len(parameters)}")
                columns[parameters[codes].name] = np.array(codes, np.int32)
            return parameters[codes]

        def general_term(term: Term) -> Term:
            if not isinstance(term, Constant) or len(set(texts := next(slots))) == 1:
                return term
            return parameter(tuple(map(database.evidence.codes.__getitem__, texts)))

        def general(node: Node) -> Node:
            if isinstance(node, Compare):
                return replace(node, left=general_term(node.left), right=general_term(node.right))
            if not isinstance(node, Atom):
                return node
            predicates = next(slots)
            arguments = tuple(map(general_term, node.arguments))
            place = {name: n for n, name in enumerate(sorted(set(predicates)))}
            if len(place) == 1:
                return replace(node, arguments=arguments)
            name = "#".join(place)
            stacks[name] = list(place)
            return Atom(name, (parameter(tuple(map(place.__getitem__, predicates))), *arguments))

        formula = rewrite(first.formula, general) if len(self) > 1 else first.formula
        sorts = database.sorts.of_variables(atoms_in(first.formula)) | dict.fromkeys(columns, frozenset[str]())
        instances = Assignments(len(self), columns)
        return formula, ArrayJoiner(
            database.with_stacks(stacks), sorts, first.options.rule.span, budget, instances, most
        )

    def split(self, rows: RuleRows) -> Iterator[RuleRows]:
        """Each rule's own part of the rows, under its own variables' names. Takes the parts out of `rows`."""
        if INSTANCE not in rows.columns:
            yield rows
            return
        if len(self) == 1:
            first = self.shapes[0]
            names = first.variables if first.options.assignments or rows.count is not None else ()
            yield replace(rows, columns={name: rows.columns[name] for name in names if name in rows.columns})
            return
        order = np.argsort(rows.columns[INSTANCE], kind="stable")
        instance = rows.columns[INSTANCE][order]
        numbers = np.array([shape.options.number for shape in self.shapes])
        whole = Hinges.of(Hinges.join(rows.parts)[order], numbers[instance])
        count = None if rows.count is None else rows.count[order]
        first = self.shapes[0]
        shown = first.options.assignments or count is not None
        columns = {
            n: rows.columns[name][order] for name, n in first.variables.items() if shown and name in rows.columns
        }
        ends = np.searchsorted(instance, np.arange(len(self) + 1)).tolist()
        for n, shape in enumerate(self.shapes):
            low, high = ends[n : n + 2]
            yield RuleRows(
                [whole.between(low, high)] if high > low else [],
                {name: columns[place][low:high] for name, place in shape.variables.items() if place in columns},
                rows.matches[n : n + 1],
                rows.graph,
                None if count is None else count[low:high],
                None if rows.factor is None else rows.factor[order[low:high]],
            )


def templates_of(shapes: Sequence[Shape]) -> list[Template]:
    """In the order of their first rules."""
    groups: dict[Hashable, list[Shape]] = {}
    for shape in shapes:
        groups.setdefault(shape.key, []).append(shape)
    return [Template(group) for group in groups.values()]
