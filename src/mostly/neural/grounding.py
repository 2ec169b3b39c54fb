"""Ground rules in which the inputs are still variables: atoms of the program, or factors of its weights."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mostly.data.table import Role
from mostly.errors import BrokenRules, MostlyError
from mostly.formats.loaded import Loaded
from mostly.grounding.assignments import Assignments
from mostly.grounding.grounder import Grounding, ground, penalties_of, rules_of
from mostly.grounding.relation import Relation
from mostly.grounding.review import review, untouched_atoms, untouched_targets
from mostly.grounding.views import view_values
from mostly.language.printer import format_formula
from mostly.language.schema import Schema, analyse
from mostly.language.syntax import Rule
from mostly.language.views import View, base_of, view_of
from mostly.neural.tables import InputTables, read_with_inputs
from mostly.neural.usage import check_usage, input_names, read_in_formulas, rule_to_ground, varies
from mostly.program.arrays import Floats, Ints, Mask, Offsets, owners_from, sum_by
from mostly.program.hinges import Penalties
from mostly.program.program import Program
from mostly.solvers.graph.structure import dependants


@dataclass(frozen=True)
class Reads:
    """Some atoms or penalties, each of which takes its value from one input, perhaps through a view."""

    readers: Offsets
    places: Offsets
    view: View | None = None

    def values(self, inputs: Floats) -> Floats:
        """(batch, readers)"""
        values = inputs[:, self.places]
        return view_values(self.view, values) if self.view else values

    def pull_back(self, inputs: Floats, by_reader: Floats) -> Floats:
        """From (batch, all atoms or penalties) to (batch, inputs)."""
        terms = by_reader[:, self.readers]
        if self.view and self.view.kind == "@Ramp":
            low, high = self.view.thresholds
            values = inputs[:, self.places]
            terms = np.where((values >= low) & (values <= high) & (low < high), terms / ((high - low) or 1.0), 0.0)
        elif self.view and self.view.kind == "@False":
            terms = -terms
        cells = self.places + inputs.shape[1] * np.arange(len(inputs))[:, None]
        return sum_by(cells.ravel(), terms.ravel(), inputs.size).reshape(inputs.shape)


@dataclass(frozen=True)
class InputGrounding:
    """Arrays of inputs are (batch, inputs), with the predicates of `listed` end to end."""

    grounding: Grounding
    """In which the input atoms that formulas read are targets."""
    listed: dict[str, Relation]
    program: Program
    """The same rows. Each whose weight reads an input has a penalty of its own."""
    given: Mask
    """(atoms,) Those that are inputs."""
    atom_reads: tuple[Reads, ...]
    weight_reads: tuple[Reads, ...]
    rule: Ints
    """(penalties,)"""
    multiplier: Floats
    """(penalties,) From fixed data."""

    @property
    def weighted(self) -> Offsets:
        """The rules that have a weight. Arrays of weights go by these."""
        return np.flatnonzero([not rule.hard for rule in self.grounding.rules])

    def outputs(self) -> dict[str, Offsets]:
        """The atoms of each predicate that has targets besides inputs."""
        atoms = np.arange(self.program.atoms)
        found = {name: atoms[self.grounding.atoms_of(name)] for name in self.grounding.evidence.relations}
        return {name: own[~self.given[own]] for name, own in found.items() if not self.given[own].all()}

    def input_atoms(self, name: str) -> Offsets | None:
        """In the order of the input; None if it is read only by weights and views."""
        relation = self.grounding.evidence.relations[name]
        rows = relation.find(self.listed[name])
        if not relation.target[rows].all():
            return None
        return self.grounding.first_atom[name] + (np.cumsum(relation.target) - 1)[rows]

    def atom_values(self, inputs: Floats) -> Floats:
        """(batch, atoms) NaN where the atom is no input."""
        values = np.full((len(inputs), self.program.atoms), np.nan)
        for reads in self.atom_reads:
            values[:, reads.readers] = reads.values(inputs)
        return values

    def penalty_weights(self, weights: Floats, inputs: Floats) -> Floats:
        """(batch, penalties)"""
        return self._by_penalty(weights, np.inf) * self._factors(inputs)

    def pull_back(self, weights: Floats, inputs: Floats, by_atom: Floats, by_penalty: Floats) -> tuple[Floats, Floats]:
        """From the derivatives by `atom_values` and by `penalty_weights` to those by the weights and by the inputs."""
        by_input = np.zeros(inputs.shape)
        for reads in self.atom_reads:
            by_input += reads.pull_back(inputs, by_atom)
        by_factor = by_penalty * self._by_penalty(weights, 0.0)
        for reads in self.weight_reads:
            by_input += reads.pull_back(inputs, by_factor)
        terms = (by_penalty * self._factors(inputs)).sum(axis=0) * self.multiplier
        return sum_by(self.rule, terms, len(self.grounding.rules))[self.weighted], by_input

    def broken_rules(self, headline: str, rows: Sequence[int], remedy: str) -> BrokenRules:
        """An error that names the first of these hard rows."""
        if not len(rows):
            return BrokenRules(headline, remedy=remedy)
        rule = self.grounding.rules[self.rule[self.program.rows.rule[rows[0]]]]
        formula = format_formula(self.grounding.ground_formula(rows[0]))
        return BrokenRules(f"{headline}; see {formula}", rule.span, remedy)

    def _by_penalty(self, weights: Floats, hard: float) -> Floats:
        by_rule = np.full(len(self.grounding.rules), hard)
        by_rule[self.weighted] = weights
        return by_rule[self.rule] * self.multiplier

    def _factors(self, inputs: Floats) -> Floats:
        factors = np.ones((len(inputs), len(self.rule)))
        for reads in self.weight_reads:
            factors[:, reads.readers] = reads.values(inputs)
        return factors


def ground_with_inputs(
    loaded: Loaded,
    schema: Schema,
    names: Collection[str],
    workers: int,
    *,
    roles: Sequence[Role] = ("observed", "targets"),
    complete: bool = False,
) -> InputGrounding:
    """`loaded` binds all the data. Soft logic keeps weighted rows that read inputs and no target only if `complete`."""
    inputs = input_names(schema, names)
    check_usage(schema, inputs)
    boolean = schema.theory.logic == "boolean"
    statements = (rule_to_ground(s, schema, inputs) if isinstance(s, Rule) else s for s in schema.theory.statements)
    to_ground = analyse(replace(schema.theory, statements=tuple(statements)))
    tables = read_with_inputs(loaded, to_ground, inputs, roles, workers)

    evidence = tables.instance.evidence
    variable = read_in_formulas(schema, inputs)
    relations = dict(evidence.relations)
    places = {name: tables.places(base_of(name), relations[name]) for name in variable}
    for name in variable:
        relations[name] = replace(relations[name], target=relations[name].target | (places[name] >= 0))
    # A random atom and its mirror image are tied by the property's hard rule.
    tied = {name for name in variable if boolean and "symmetric" in schema.predicates[name].properties}
    evidence = replace(evidence, relations=relations, open=evidence.open | tied)
    weighs = any(rule.weight_atom and varies(rule.weight_atom.predicate, inputs) for rule in schema.theory.rules)
    grounding = ground(replace(tables.instance, evidence=evidence), workers, assignments=weighs, merge=not weighs)
    grounding = replace(grounding, rules=rules_of(schema, evidence))

    given = np.zeros(grounding.program.atoms, bool)
    atom_reads = []
    for name in variable:
        own = places[name][relations[name].target]
        read = own >= 0
        given[grounding.atoms_of(name)] = read
        if name in tied:
            read &= (tables.listed[name].find(relations[name]) >= 0)[relations[name].target]
        atom_reads.append(Reads(grounding.first_atom[name] + np.flatnonzero(read), own[read], view_of(name)))
    untouched = untouched_targets(grounding, untouched_atoms(grounding) & ~given)
    grounding = review(grounding, most_probable=not boolean, untouched=untouched)
    if not boolean:
        hard = grounding.program.hard_rows
        idle = np.where(hard, loaded.conventions.drops_broken_constraints, not complete)
        grounding = grounding.without_rows(idle & ~_rows_that_read(grounding.program, ~given))
    return _with_penalties(grounding, tables, given, tuple(atom_reads))


def depends_on(program: Program, atoms: Mask) -> Mask:
    """(atoms + nodes + 1,) The marked atoms and the nodes that depend on one. The last is for constant inputs."""
    return np.concatenate([atoms, dependants(program, atoms, np.zeros(len(program.graph), bool)), [False]])


def _rows_that_read(program: Program, atoms: Mask) -> Mask:
    rows = program.rows
    return np.bincount(owners_from(rows.start)[depends_on(program, atoms)[rows.index]], minlength=len(rows)) > 0


def _with_penalties(
    grounding: Grounding, tables: InputTables, given: Mask, atom_reads: tuple[Reads, ...]
) -> InputGrounding:
    program = grounding.program
    penalty = program.rows.rule.copy()
    source = np.arange(len(program.penalties), dtype=np.int32)
    weight_reads = []
    for rows, places, view in _weighted_rows(grounding, tables):
        weight_reads.append(Reads(len(source) + np.arange(len(rows)), places, view))
        source = np.append(source, penalty[rows])
        penalty[rows] = weight_reads[-1].readers
    rule = program.penalties.rule_of(source)
    multiplier = program.penalties.multiplier_of(source)
    own = penalties_of(grounding.rules)
    penalties = Penalties(own.weight[rule] * multiplier, own.squared[rule], own.two_sided[rule])
    program = replace(program, rows=replace(program.rows, rule=penalty), penalties=penalties)
    return InputGrounding(grounding, tables.listed, program, given, atom_reads, tuple(weight_reads), rule, multiplier)


def _weighted_rows(grounding: Grounding, tables: InputTables) -> Iterator[tuple[Offsets, Offsets, View | None]]:
    """For each rule whose weight reads an input: its rows, the input of each, and the view that it is read through."""
    for number, rule in enumerate(grounding.rules):
        first, end = grounding.first_row[number : number + 2]
        if (atom := rule.weight_atom) and varies(atom.predicate, tables.listed) and first < end:
            name = base_of(atom.predicate)
            places = tables.places(
                name, Assignments(end - first, grounding.assignments[number]).atoms(atom, grounding.evidence)
            )
            if (places < 0).any():
                message = f"a weight cannot come from {name}, because that predicate has targets"
                raise MostlyError(message, atom.span, "Remove its targets, or move it into the formula.")
            yield np.arange(first, end), places, view_of(atom.predicate)
