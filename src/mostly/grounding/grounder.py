"""Grounding a whole model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mostly import progress
from mostly.errors import Span
from mostly.grounding.assignments import constants_at
from mostly.grounding.database import Database, first_atoms
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence
from mostly.grounding.guards import ALWAYS, Among
from mostly.grounding.instance import Instance
from mostly.grounding.joiner import Joiner
from mostly.grounding.limits import RowBudget
from mostly.grounding.memory import release_memory
from mostly.grounding.merging import equal_groundings
from mostly.grounding.nodes import expressions_in
from mostly.grounding.planning import Batch, Defer, Planner
from mostly.grounding.relation import Relation
from mostly.grounding.rows import Match, RuleOptions, RuleRows
from mostly.grounding.selection import Selection
from mostly.grounding.templates import Shape
from mostly.language.clauses import substitute_in_rule, whole_formula
from mostly.language.properties import property_rule
from mostly.language.schema import Schema
from mostly.language.syntax import Arithmetic, Formula, Not, PredicateDeclaration, Rule
from mostly.program.arrays import Floats, Ints, Mask, Offsets, offsets_from
from mostly.program.graph import join_graphs
from mostly.program.hinges import Hinges, Penalties
from mostly.program.multipliers import with_multipliers
from mostly.program.program import Program
from mostly.runtime.stopping import check_cancelled, stoppable

_RELEASE_FROM = 2_000_000  # rows; below this, what the allocators hold back is not worth the time


@dataclass(frozen=True)
class Grounding:
    """A ground program and the way back from it to the user's rules and atoms."""

    instance: Instance
    program: Program
    rules: tuple[Rule, ...]
    """What `program.rows.rule` numbers: the model's rules, then the hard rules of predicate properties."""
    first_row: Offsets
    """(rules + 1,) Rows come rule by rule."""
    assignments: tuple[dict[str, Ints], ...]
    """For each rule, each variable's code in each of its rows. Kept for hard rules, and for all on request."""
    matches: tuple[Match, ...]
    seconds: tuple[float, ...]
    deferred: Mapping[int, float] = field(default_factory=dict)
    """By number, the estimated rows of the rules that were left out on request. Lazy grounding adds some of them."""

    @property
    def evidence(self) -> Evidence:
        return self.instance.evidence

    @cached_property
    def first_atom(self) -> dict[str, int]:
        return first_atoms(self.evidence)

    def atoms_of(self, predicate: str) -> slice:
        """Which atoms of the program are the predicate's targets, in the order of its rows."""
        first = self.first_atom[predicate]
        return slice(first, first + int(self.evidence.relations[predicate].target.sum()))

    def solved(self, predicate: str, values: Floats) -> Relation:
        """The predicate's listed atoms, with the targets at their inferred values."""
        return self.evidence.relations[predicate].filled(values[self.atoms_of(predicate)])

    def atom_name(self, number: int) -> str:
        return self.atom_names([number])[0]

    def atom_names(self, numbers: Sequence[int]) -> list[str]:
        names: dict[int, str] = {}
        for predicate, relation in self.evidence.relations.items():
            atoms = self.atoms_of(predicate)
            rows = np.flatnonzero(relation.target)
            wanted = (number for number in numbers if atoms.start <= number < atoms.stop)
            names |= {number: self.evidence.name(predicate, relation, rows[number - atoms.start]) for number in wanted}
        return [names[number] for number in numbers]

    def rule_number(self, row: int) -> int:
        return int(self.program.penalties.rule_of(self.program.rows.rule[row]))

    def span_of(self, row: int) -> Span | None:
        """Where the row's rule is written."""
        return self.rules[self.rule_number(row)].span

    def ground_formula(self, row: int) -> Formula | Arithmetic:
        """The row's rule, with constants for its variables as far as the assignments were kept."""
        number = self.rule_number(row)
        terms = constants_at(self.evidence, self.assignments[number], int(row - self.first_row[number]))
        return substitute_in_rule(self.rules[number], terms).formula

    def expand(self, row: int, most: int, database: Database) -> dict[str, Ints]:
        """Each variable's codes in up to `most` of the equal ground rules that a row with a count stands for."""
        number = self.rule_number(row)
        rule = self.rules[number]
        place = row - self.first_row[number]
        formula = formula_to_ground(rule)
        assert not isinstance(formula, Arithmetic)
        options = RuleOptions(rule, complete=True, conventions=self.instance.conventions)
        assignment = {name: codes[place : place + 1] for name, codes in self.assignments[number].items()}
        return equal_groundings(Selection(formula, Joiner(database, formula, rule.span), options), assignment, most)

    def without_rows(self, dropped: Mask) -> "Grounding":
        kept = np.flatnonzero(~dropped)
        ends = zip(self.first_row[:-1], self.first_row[1:], self.assignments, strict=True)
        return replace(
            self,
            program=replace(self.program, rows=self.program.rows.take(kept)),
            first_row=np.searchsorted(kept, self.first_row),
            assignments=tuple({n: c[~dropped[low:high]] for n, c in columns.items()} for low, high, columns in ends),
        )


def rules_of(schema: Schema, evidence: Evidence) -> tuple[Rule, ...]:
    """The written rules, then those of predicate properties. Closed symmetric predicates are mirrored instead."""
    return schema.theory.rules + tuple(
        property_rule(declaration, name)
        for declaration in schema.theory.select(PredicateDeclaration)
        for name in declaration.properties
        if name != "symmetric" or declaration.name in evidence.open
    )


@stoppable("grounding")
def ground(
    instance: Instance,
    workers: int,
    *,
    rules: Sequence[Rule] | None = None,
    complete: bool = False,
    assignments: bool = False,
    tunable: bool = False,
    most_rows: int | None = None,
    within: Mapping[int, Sequence[Among]] | None = None,
    database: Database | None = None,
    merge: bool = True,
    defer: Defer | None = None,
) -> Grounding:
    """Ground `rules`, by default all of the model's.

    Ground rules that hold whatever the targets are never get a row. Weighted ones that mention no target get one only
    with `complete`. `tunable` keeps a node for every soft quantifier, so that thresholds can change afterwards.
    Outside soft logic, groundings that are plainly false may share one empty row.
    `most_rows` lowers the size at which a grounding is refused. `within` keeps, of the rules that it numbers, only the
    groundings that are among one of their tables. `database` holds the instance's tables already. With `merge`, one
    row with a count may stand for many equal ground rules. `defer` is asked about each rule that is not small.
    """
    schema = instance.schema
    rules = rules_of(schema, instance.evidence) if rules is None else tuple(rules)
    thresholds: list[tuple[float, float]] = []
    with Engine(workers) as engine, progress.task("Grounding") as update:
        tables = database or instance.database(engine)
        shapes = []
        for number, rule in enumerate(rules):
            check_cancelled()
            formula = formula_to_ground(rule)
            expressions = expressions_in(formula, schema, len(thresholds), tunable=tunable)
            thresholds += [(each.low, each.high) for each in expressions.values()]
            guard = tuple((among,) for among in within[number]) if within and number in within else ALWAYS
            shown = assignments or rule.hard
            options = RuleOptions(rule, number, expressions, complete, shown, instance.conventions, guard, merge)
            if guard:
                shapes.append(Shape(formula, options, tables))
        planner = Planner(tables, RowBudget(tables.engine, schema.theory.logic, most_rows), defer, update)
        batches = planner.ground(shapes)
        tables.forget_indexes()
    grounding = _assemble(instance, rules, tables.atoms, batches, np.array(thresholds).reshape(-1, 2))
    if len(grounding.program.rows) > _RELEASE_FROM:
        release_memory()
    matches = tuple(Match.SOME if planner.deferred.get(n) else match for n, match in enumerate(grounding.matches))
    return replace(grounding, matches=matches, deferred=planner.deferred)


def formula_to_ground(rule: Rule) -> Formula | Arithmetic:
    formula = whole_formula(rule)
    return Not(formula) if rule.weight == -np.inf and not isinstance(formula, Arithmetic) else formula


def _assemble(
    instance: Instance, rules: tuple[Rule, ...], atoms: int, batches: list[Batch], thresholds: Floats
) -> Grounding:
    """Takes the rows out of `batches`."""
    found = [RuleRows([], {}, np.array([Match.NONE]))] * len(rules)
    seconds = [0.0] * len(rules)
    graphs = []
    nodes = 0
    for batch in batches:
        graph = batch.rows.graph
        if len(graph):
            for numbers in (graph.child, *(part.index for part in batch.rows.parts)):
                numbers[numbers >= atoms] += nodes
            graphs.append(graph)
            nodes += len(graph)
        for shape, own in zip(batch.template.shapes, batch.template.split(batch.rows), strict=True):
            found[shape.options.number] = own
            seconds[shape.options.number] = batch.seconds / len(batch.template)
    first_row = offsets_from(np.array([sum(map(len, own.parts)) for own in found], np.int64))
    parts = [part for own in found for part in own.parts]
    for own in found:
        own.parts.clear()
    rows = Hinges.join(parts)
    penalties = penalties_of(rules)
    if any(own.count is not None or own.factor is not None for own in found):
        count, factor = np.ones((2, len(rows)))
        for own, first, end in zip(found, first_row[:-1], first_row[1:], strict=True):
            count[first:end] = 1.0 if own.count is None else own.count
            factor[first:end] = 1.0 if own.factor is None else own.factor
        rows, penalties = with_multipliers(rows, penalties, count, factor)
    program = Program(atoms, rows, penalties, join_graphs(graphs), thresholds)
    columns = tuple(own.columns for own in found)
    matches = tuple(Match(own.matches[0]) for own in found)
    return Grounding(instance, program, rules, first_row, columns, matches, tuple(seconds))


def penalties_of(rules: Sequence[Rule]) -> Penalties:
    return Penalties(
        np.array([np.inf if rule.hard else rule.weight for rule in rules], np.float64),
        np.array([rule.squared and not rule.hard for rule in rules], bool),
        np.array([isinstance(rule.formula, Arithmetic) and rule.formula.relation == "=" for rule in rules], bool),
    )
