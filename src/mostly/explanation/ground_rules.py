"""Ground rules in the user's own words, with the values of their atoms and quantifiers."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mostly.explanation.records import AtomValue, GroundRule, Member, Quantifier
from mostly.grounding.arithmetic import summed_atoms
from mostly.grounding.assignments import Assignments, constants_at, leaves_of
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine, join_batches
from mostly.grounding.formulas import FormulaGrounder
from mostly.grounding.grounder import Grounding
from mostly.grounding.guards import ALWAYS, guard_of
from mostly.grounding.joiner import INSTANCE, ArrayJoiner, Joiner
from mostly.grounding.nodes import expressions_in
from mostly.grounding.planning import MANY_RULES
from mostly.grounding.separation import evidence_at
from mostly.language.clauses import substitute, substitute_in_rule, whole_formula
from mostly.language.printer import format_constant, format_formula, format_rule
from mostly.language.syntax import (
    And,
    Arithmetic,
    Atom,
    Formula,
    Not,
    Number,
    Quantified,
    Rule,
    SoftQuantified,
    atoms_in,
    bound_variables,
    children,
    free_variables,
)
from mostly.program.arrays import Floats, Offsets, offsets_from
from mostly.solvers.graph import evaluate

MOST_MEMBERS = 6
MOST_SUMMED = 20


def describe_rows(grounding: Grounding, rows: Offsets, values: Floats, most: int = 1) -> dict[int, list[GroundRule]]:
    """The ground rules of sorted rows as they stand at `values`, up to `most` of a row. Forces are left None."""
    instance, program = grounding.instance, grounding.program
    penalty = program.rows.rule[rows]
    penalties = program.penalties
    distances = dict(
        zip(
            rows.tolist(), penalties.distances(program.rows.take(rows), evaluate(program, values)).tolist(), strict=True
        )
    )
    numbers, first = np.unique(penalties.rule_of(penalty), return_index=True)
    described = defaultdict(list)
    with Engine(1) as engine:
        given = instance.database(engine)
        solved = Database(engine, instance.schema, instance.sorts, evidence_at(instance.evidence, values))
        for number, chosen in zip(numbers.tolist(), np.split(rows, first[1:]), strict=False):
            rule = grounding.rules[number]
            owners, context = _assignments(grounding, number, chosen, most, given)
            parts = _Parts(rule, context, given, solved, values, in_arrays=len(numbers) >= MANY_RULES)
            for place, (row, atoms, quantifiers) in enumerate(
                zip(owners, parts.atoms(), parts.quantifiers(), strict=True)
            ):
                text = format_rule(substitute_in_rule(rule, constants_at(instance.evidence, context.columns, place)))
                factor = float(penalties.factor_of(program.rows.rule[row]))
                weight = None if rule.weight is None or rule.hard else rule.weight * factor
                line = rule.span and rule.span.line
                atom_values = tuple(dict.fromkeys(atoms))
                described[row].append(GroundRule(text, line, weight, None, distances[row], atom_values, quantifiers))
    return described


def _assignments(
    grounding: Grounding, rule: int, rows: Offsets, most: int, database: Database
) -> tuple[list[int], Assignments]:
    """Those of one rule's rows, and the row of each. A row with a count has up to `most`."""
    program = grounding.program
    merged = (program.penalties.count_of(program.rows.rule[rows]) > 1) & (most > 1)
    owners = rows[~merged].tolist()
    parts = [{n: codes[rows[~merged] - grounding.first_row[rule]] for n, codes in grounding.assignments[rule].items()}]
    for row in rows[merged].tolist():
        parts.append(grounding.expand(row, most, database))
        owners += [row] * len(next(iter(parts[-1].values())))
    return owners, Assignments(len(owners), join_batches(parts))


@dataclass(frozen=True)
class _Parts:
    """The atoms and quantifiers of one rule, for each assignment of `context`."""

    rule: Rule
    context: Assignments
    given: Database
    solved: Database
    values: Floats
    in_arrays: bool
    """Whether to join by binary search, which is quicker than a query for each of many rules."""

    def _joiner(self, database: Database, formula: Formula | Arithmetic) -> Joiner:
        joiner = Joiner(database, formula, formula.span)
        if not self.in_arrays or any(atom.predicate in database.evidence.functions for atom in atoms_in(formula)):
            return joiner
        one = Assignments(1, {INSTANCE: np.zeros(1, np.int32)})
        return ArrayJoiner(database, joiner.sorts, joiner.span, joiner.budget, one, joiner.budget.left)

    def atoms(self) -> list[list[AtomValue]]:
        formula = whole_formula(self.rule)
        found = [list[AtomValue]() for _ in range(self.context.size)]
        joiner = self._joiner(self.given, formula)
        if isinstance(formula, Arithmetic):
            written = dict.fromkeys(each.atom for each in formula.left + formula.right if each.atom)
            listings = [summed_atoms(formula, atom, joiner, self.context) for atom in written]
        else:
            leaves = [leaf for leaf in leaves_of([formula]) if isinstance(leaf, Atom)]
            every = joiner.find(ALWAYS, (), leaves, self.context)
            listings = [(atom, every, np.ones(every.size, bool)) for atom in leaves]
        for atom, members, counted in listings:
            truths = members.leaves[atom]
            value = truths.shift + np.where(
                truths.index >= 0, self.values[truths.index] if len(self.values) else 0.0, 0.0
            )
            for row, places in enumerate(self._leading(members.owner, np.where(counted, value, np.nan), MOST_SUMMED)):
                texts = (
                    format_formula(substitute(atom, constants_at(self.given.evidence, members.columns, place)))
                    for place in places
                )
                found[row] += map(AtomValue, texts, value[places].tolist(), truths.known[places].tolist())
        return found

    def quantifiers(self) -> list[tuple[Quantifier, ...]]:
        renamed = whole_formula(self.rule)
        if isinstance(self.rule.formula, Arithmetic) or isinstance(renamed, Arithmetic):
            return [()] * self.context.size
        pairs = zip(_outermost_quantifiers(self.rule.formula), _outermost_quantifiers(renamed), strict=True)
        columns = [list(self._quantifier(written, formula, renamed)) for written, formula in pairs]
        return [tuple(column[row] for column in columns) for row in range(self.context.size)]

    def _quantifier(
        self, written: Formula, formula: Quantified | SoftQuantified, whole: Formula
    ) -> Iterator[Quantifier]:
        schema = self.given.schema
        variables = bound_variables(formula)
        size = self.context.size
        declared = schema.quantifiers[formula.quantifier] if isinstance(formula, SoftQuantified) else None
        condition, claim = children(formula) if declared else (Number(1.0), *children(formula))
        # What counts most for `forall` are the members that fail.
        sign = -1.0 if isinstance(formula, Quantified) and formula.kind == "forall" else 1.0
        # A share lists the members that fail its claim too, if its condition tells which they are.
        by_condition = declared and declared.semantics != "count" and {*variables} <= {*free_variables(condition)}
        listed = condition if by_condition else And((condition, claim)) if sign > 0 else Not(claim)
        guard = guard_of(listed, True, schema)
        expressions = expressions_in(whole, schema)
        before, after = (
            FormulaGrounder(Joiner(db, whole, whole.span), expressions) for db in (self.given, self.solved)
        )
        found = Joiner(self.given, whole, whole.span).find(guard, variables, [condition, claim], self.context)
        known = before.truth(condition, found).known & before.truth(claim, found).known
        answer = np.append(self.values, 0.0)
        settled = {leaf: t.constant(t.shift + answer[t.index]) for leaf, t in found.leaves.items()}
        weights, claims = (after.truth(part, replace(found, leaves=settled)).shift for part in (condition, claim))

        only_known = declared is not None and declared.observed
        weights = np.where(known, weights, 0.0) if only_known else weights
        counts = np.maximum(weights + claims - 1, 0)
        grounder = before if only_known else after
        value = grounder.truth(formula, self.context).shift
        quotient = grounder.quotient(formula, self.context) if isinstance(formula, SoftQuantified) else None
        measured = [None] * size if quotient is None else np.nan_to_num(quotient.known_ratio()).tolist()
        counted = declared is not None and declared.semantics == "count"
        members = np.bincount(found.owner[weights > 0], minlength=size)
        rank = np.where(weights > 0, sign * counts + weights / 1000, np.nan)
        for row, places in enumerate(self._leading(found.owner, rank, MOST_MEMBERS)):
            terms = (constants_at(self.given.evidence, found.columns, place) for place in places)
            names = [", ".join(format_constant(each[name].text) for name in variables) for each in terms]
            if declared and len(variables) > 1:
                names = [f"[{name}]" for name in names]
            yield Quantifier(
                format_formula(substitute(written, constants_at(self.given.evidence, self.context.columns, row))),
                float(value[row]),
                None if counted else measured[row],
                declared.low if declared else None,
                declared.high if declared else None,
                tuple(map(Member, names, *(column[places].tolist() for column in (weights, counts, known)))),
                int(members[row]) - len(places),
                measured[row] if counted else None,
            )

    def _leading(self, owner: np.ndarray, rank: Floats, most: int) -> Iterator[Offsets]:
        """For each row of the context, its members of highest rank. A rank of NaN leaves a member out."""
        ranked = np.flatnonzero(~np.isnan(rank))
        order = ranked[np.lexsort((-rank[ranked], owner[ranked]))]
        start = offsets_from(np.bincount(owner[ranked], minlength=self.context.size))
        return (order[low:high][:most] for low, high in zip(start[:-1], start[1:], strict=True))


def _outermost_quantifiers(formula: Formula) -> list[Quantified | SoftQuantified]:
    if isinstance(formula, Quantified | SoftQuantified):
        return [formula]
    return [found for child in children(formula) for found in _outermost_quantifiers(child)]
