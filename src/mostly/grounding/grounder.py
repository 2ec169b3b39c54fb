"""Grounding a whole model."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mostly import progress
from mostly.grounding.arithmetic import LinearRule
from mostly.grounding.assignments import Joiner, constants_at
from mostly.grounding.database import Database, first_atoms
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence
from mostly.grounding.guards import ALWAYS, Among
from mostly.grounding.instance import Instance
from mostly.grounding.limits import RowBudget
from mostly.grounding.logical import Clause
from mostly.grounding.memory import release_memory
from mostly.grounding.nodes import expressions_in, join_graphs
from mostly.grounding.rows import Match, RuleOptions, RuleRows
from mostly.language.clauses import rename_apart, substitute, substitute_in_sums
from mostly.language.properties import property_rule
from mostly.language.schema import Schema
from mostly.language.syntax import Arithmetic, Formula, Not, PredicateDeclaration, Rule
from mostly.program.arrays import Ints, Mask, Offsets, offsets_from
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.runtime.stopping import stoppable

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

    def atom_name(self, number: int) -> str:
        return self.atom_names([number])[0]

    def atom_names(self, numbers: Sequence[int]) -> list[str]:
        names: dict[int, str] = {}
        for predicate, relation in self.evidence.relations.items():
            atoms, rows = self.atoms_of(predicate), np.flatnonzero(relation.target)
            wanted = (number for number in numbers if atoms.start <= number < atoms.stop)
            names |= {number: self.evidence.name(predicate, relation, rows[number - atoms.start]) for number in wanted}
        return [names[number] for number in numbers]

    def ground_formula(self, row: int) -> Formula | Arithmetic:
        """The row's rule, with constants for its variables as far as the assignments were kept."""
        number = self.program.penalties.rule_of(self.program.rows.rule[row])
        formula = self.rules[number].formula
        terms = constants_at(self.evidence, self.assignments[number], row - self.first_row[number])
        return substitute_in_sums(formula, terms) if isinstance(formula, Arithmetic) else substitute(formula, terms)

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
) -> Grounding:
    """Ground `rules`, by default all of the model's.

    Ground rules that hold whatever the targets are never get a row. Weighted ones that mention no target get one only
    with `complete`. `tunable` keeps a node for every soft quantifier, so that thresholds can change afterwards.
    Outside soft logic, groundings that are plainly false may share one empty row.
    `most_rows` lowers the size at which a grounding is refused. `within` keeps, of the rules that it numbers, only the
    groundings that are among one of their tables. `database` holds the instance's tables already.
    """
    schema, sorts, evidence = instance.schema, instance.sorts, instance.evidence
    rules = rules_of(schema, evidence) if rules is None else tuple(rules)
    jobs, thresholds = [], list[tuple[float, float]]()
    for number, rule in enumerate(rules):
        formula = _formula_to_ground(rule)
        expressions = expressions_in(formula, schema, len(thresholds), tunable=tunable)
        thresholds += [(each.low, each.high) for each in expressions.values()]
        guard = tuple((among,) for among in within[number]) if within and number in within else ALWAYS
        shown = assignments or rule.hard
        jobs.append((formula, RuleOptions(rule, number, expressions, complete, shown, instance.conventions, guard)))

    seconds: dict[int, float] = {}
    with Engine(workers) as engine, progress.task("Grounding") as update:
        tables = database or Database(engine, schema, sorts, evidence)
        budget = RowBudget(tables.engine, schema.theory.logic, most_rows)

        def ground_rule(job: tuple[Formula | Arithmetic, RuleOptions]) -> RuleRows:
            started = time.perf_counter()
            formula, options = job
            joiner = Joiner(tables, formula, options.rule.span, budget)
            if not options.within:
                rows = RuleRows([], {}, Match.NONE)
            elif isinstance(formula, Arithmetic):
                rows = LinearRule(formula, joiner, options).ground()
            else:
                rows = Clause(formula, joiner, options).ground()
            seconds[options.number] = time.perf_counter() - started
            update(len(seconds) / len(jobs), f"{len(seconds)} of {len(jobs)} rules")
            return rows

        found = tables.engine.map(ground_rule, jobs)
    first_row = offsets_from(np.array([sum(map(len, rows.parts)) for rows in found], np.int64))
    program = _assemble(tables.atoms, found, rules, thresholds)
    if len(program.rows) > _RELEASE_FROM:
        release_memory()
    columns, times = tuple(rows.columns for rows in found), tuple(seconds[n] for n in range(len(rules)))
    return Grounding(instance, program, rules, first_row, columns, tuple(rows.match for rows in found), times)


def _formula_to_ground(rule: Rule) -> Formula | Arithmetic:
    if isinstance(rule.formula, Arithmetic):
        return rule.formula
    return rename_apart(Not(rule.formula) if rule.weight == -np.inf else rule.formula)


def _assemble(
    atoms: int, found: list[RuleRows], rules: Sequence[Rule], thresholds: list[tuple[float, float]]
) -> Program:
    """Takes the rows out of `found`."""
    parts: list[Hinges] = []
    graphs, nodes = [], 0
    for rows in found:
        if len(rows.graph):
            for numbers in (rows.graph.child, *(part.index for part in rows.parts)):
                numbers[numbers >= atoms] += nodes
            graphs.append(rows.graph)
            nodes += len(rows.graph)
        parts += rows.parts
        rows.parts.clear()
    return Program(
        atoms, Hinges.join(parts), penalties_of(rules), join_graphs(graphs), np.array(thresholds).reshape(-1, 2)
    )


def penalties_of(rules: Sequence[Rule]) -> Penalties:
    return Penalties(
        np.array([np.inf if rule.hard else rule.weight for rule in rules], np.float64),
        np.array([rule.squared and not rule.hard for rule in rules], bool),
        np.array([isinstance(rule.formula, Arithmetic) and rule.formula.relation == "=" for rule in rules], bool),
    )
