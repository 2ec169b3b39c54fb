"""Ground rules in the user's own words, with the values of their atoms and quantifiers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mostly.explanation.records import AtomValue, GroundRule, Member, Quantifier
from mostly.grounding.arithmetic import summed_atoms
from mostly.grounding.assignments import Assignments, Joiner, constants_at, leaves_of
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence
from mostly.grounding.formulas import FormulaGrounder
from mostly.grounding.grounder import Grounding
from mostly.grounding.guards import ALWAYS, guard_of
from mostly.grounding.nodes import expressions_in
from mostly.language.clauses import rename_apart, substitute
from mostly.language.printer import format_constant, format_formula, format_rule
from mostly.language.syntax import (
    And,
    Arithmetic,
    Atom,
    Formula,
    Not,
    Number,
    Quantified,
    SoftQuantified,
    bound_variables,
    children,
    free_variables,
)
from mostly.program.arrays import Floats, Offsets, offsets_from
from mostly.solvers.graph import evaluate

MOST_MEMBERS = 6
MOST_SUMMED = 20


def describe_rows(grounding: Grounding, rows: Offsets, values: Floats) -> dict[int, GroundRule]:
    """The given rows, whose assignments must have been kept, as they stand at `values`. Forces are left None."""
    instance, program = grounding.instance, grounding.program
    distances = program.penalties.distances(program.rows.take(rows), evaluate(program, values))
    described = {}
    with Engine(1) as engine:
        given = Database(engine, instance.schema, instance.sorts, instance.evidence)
        solved = Database(engine, instance.schema, instance.sorts, _with_answer(grounding, values))
        numbers = program.penalties.rule_of(program.rows.rule[rows])
        for number in np.unique(numbers).tolist():
            chosen = numbers == number
            rule = grounding.rules[number]
            places = rows[chosen] - grounding.first_row[number]
            context = Assignments(len(places), {n: codes[places] for n, codes in grounding.assignments[number].items()})
            parts = _Parts(rule.formula, context, given, solved, values)
            details = zip(
                rows[chosen].tolist(), distances[chosen].tolist(), parts.atoms(), parts.quantifiers(), strict=True
            )
            for row, distance, atoms, quantifiers in details:
                text = format_rule(replace(rule, formula=grounding.ground_formula(row)))
                line = rule.span and rule.span.line
                weight = None if rule.hard else rule.weight
                described[row] = GroundRule(
                    text, line, weight, None, distance, tuple(dict.fromkeys(atoms)), quantifiers
                )
    return described


def _with_answer(grounding: Grounding, values: Floats) -> Evidence:
    """The evidence with every target observed at its value, against which any formula folds to a number."""
    relations = {}
    for name, relation in grounding.evidence.relations.items():
        value = relation.value.copy()
        value[relation.target] = values[grounding.atoms_of(name)]
        relations[name] = replace(relation, value=value, target=np.zeros(len(relation), bool))
    return replace(grounding.evidence, relations=relations)


@dataclass(frozen=True)
class _Parts:
    """The atoms and quantifiers of one rule, for each assignment of `context`."""

    written: Formula | Arithmetic
    context: Assignments
    given: Database
    solved: Database
    values: Floats

    def atoms(self) -> list[list[AtomValue]]:
        formula = self.written
        found = [list[AtomValue]() for _ in range(self.context.size)]
        joiner = Joiner(self.given, formula, formula.span)
        if isinstance(formula, Arithmetic):
            written = dict.fromkeys(each.atom for each in formula.left + formula.right if each.atom)
            listings = [summed_atoms(formula, atom, joiner, self.context) for atom in written]
        else:
            leaves = [leaf for leaf in leaves_of([formula]) if isinstance(leaf, Atom)]
            every = joiner.find(ALWAYS, (), leaves, self.context)
            listings = [(atom, every, np.ones(every.size, bool)) for atom in leaves]
        for atom, members, counted in listings:
            truths = members.leaves[atom]
            value = truths.shift + np.append(self.values, 0.0)[truths.index]
            for row, places in enumerate(self._leading(members.owner, np.where(counted, value, np.nan), MOST_SUMMED)):
                texts = (
                    format_formula(substitute(atom, constants_at(self.given.evidence, members.columns, place)))
                    for place in places
                )
                found[row] += map(AtomValue, texts, value[places].tolist(), truths.known[places].tolist())
        return found

    def quantifiers(self) -> list[tuple[Quantifier, ...]]:
        if isinstance(self.written, Arithmetic):
            return [()] * self.context.size
        renamed = rename_apart(self.written)
        pairs = zip(_outermost_quantifiers(self.written), _outermost_quantifiers(renamed), strict=True)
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
