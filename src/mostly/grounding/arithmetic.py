"""Arithmetic rules: linear sums of atoms."""

from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.assignments import Assignments
from mostly.grounding.formulas import FormulaGrounder
from mostly.grounding.guards import Condition, Guard, Listed, Test, all_of, guard_of
from mostly.grounding.joiner import Joiner
from mostly.grounding.limits import Size
from mostly.grounding.rows import Match, RuleOptions, RuleRows, rows_that_matter
from mostly.grounding.truths import Members, Truths
from mostly.grounding.weights import check_factors, require_closed
from mostly.language.clauses import split_weight
from mostly.language.syntax import (
    And,
    Arithmetic,
    Atom,
    Cardinality,
    Coefficient,
    Constant,
    Formula,
    Operation,
    SumVariable,
    Variable,
    atoms_in,
    free_variables,
)
from mostly.program.arrays import Floats, Mask

_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "min": np.minimum, "max": np.maximum}


class LinearRule:
    """There is a grounding wherever each plain atom is listed and each summed atom has a listed row."""

    def __init__(self, rule: Arithmetic, joiner: Joiner, options: RuleOptions) -> None:
        require_closed(options.rule, joiner.database)
        self._variables = joiner.variables_of(rule)
        self._weight_atom, rule = split_weight(rule, options.rule)
        self._rule = rule
        self._joiner = joiner
        self._options = options
        self._evidence = joiner.database.evidence
        self._grounder = FormulaGrounder(joiner, {})
        self._summands = [(1.0, each) for each in rule.left] + [(-1.0, each) for each in rule.right]
        self._atoms = list(dict.fromkeys(each.atom for _, each in self._summands if each.atom))
        for atom in (atom for each in rule.filters for atom in atoms_in(each.condition)):
            if atom.predicate in self._evidence.open:
                raise MostlyError(
                    f"a filter cannot test {atom.predicate}, because that predicate has targets",
                    atom.span,
                    "Filter on a fully observed predicate.",
                )
        conditions: list[Condition] = [Listed(unsummed(atom)) for atom in self._atoms]
        conditions += [Test(comparison, True) for comparison in rule.comparisons]
        conditions += [Listed(self._weight_atom)] if self._weight_atom else []
        self.guard = all_of([(tuple(conditions),), options.within])

    def estimate(self) -> Size | None:
        groundings = self._joiner.estimate(self.guard, self._variables, typed=False)
        return None if groundings is None else Size(groundings, groundings)

    def ground(self, size: Size | None = None) -> RuleRows:
        plain = [atom for atom in self._atoms if not summed_over(atom)]
        weight = [self._weight_atom] if self._weight_atom else []
        context = self._joiner.find(self.guard, self._variables, plain + weight, typed=False)
        members = {atom: self._members(atom, context) for atom in self._atoms}
        present = sum(each.count() for each in members.values()) > np.zeros(context.size)

        offset = np.zeros(context.size)
        parts = []
        direction = -1.0 if self._rule.relation == ">=" else 1.0
        for side, summand in self._summands:
            factor = direction * side * self._coefficient(summand.coefficient, members, context, present)
            if summand.atom is None:
                offset += factor
                continue
            terms = members[summand.atom]
            offset += factor * terms.total(terms.truths.shift)
            parts.append(replace(terms, truths=replace(terms.truths, scale=terms.truths.scale * factor[terms.owner])))
        entries = Members.join(parts)
        two_sided = self._rule.relation == "="
        offset[~present] = 0.0
        rows, kept = rows_that_matter(offset, entries, entries.mentions, self._options, two_sided=two_sided)
        weights = None
        if self._weight_atom:
            weights = context.leaves[self._weight_atom].shift
            rows = rows.take(weights[kept] != 0)
            kept &= weights != 0
            weights = weights[kept]
            check_factors(weights, self._options.rule, self._joiner.database)
        columns = {name: column[kept] for name, column in context.columns.items() if self._options.assignments}
        applies = self._joiner.any_in(context.columns, present if self._options.rule.hard else entries.mentions)
        return RuleRows([rows], columns, np.where(applies, Match.SOME, Match.NONE), factor=weights)

    def _members(self, atom: Atom, context: Assignments) -> Members:
        if not summed_over(atom):
            return Members.side_by_side([context.leaves[atom]])
        plain, found, passes = summed_atoms(self._rule, atom, self._joiner, context)
        return Members(context.size, found.owner, found.leaves[plain]).where(passes)

    def _cardinality(self, variable: str, members: dict[Atom, Members], context: Assignments) -> Floats:
        atom = next(atom for atom in self._atoms if variable in summed_over(atom))
        if atom.predicate in self._evidence.open:
            return members[atom].count().astype(np.float64)
        # Over a closed predicate the sum covers every constant seen in that argument; unlisted atoms count as zeros.
        summed = summed_over(atom)
        seen = tuple(Listed(_only(atom, name)) for name in summed)
        given = [name for name in free_variables(And(tuple(filters_on(self._rule, atom)))) if name not in summed]
        narrow, place = context.distinct(given)
        found, passes = _filtered(self._rule, atom, self._joiner, (seen,), narrow, [])
        return np.bincount(found.owner[passes], minlength=narrow.size).astype(np.float64)[place]

    def _coefficient(
        self, coefficient: Coefficient, members: dict[Atom, Members], context: Assignments, present: Mask
    ) -> Floats:
        if isinstance(coefficient, Cardinality):
            return self._cardinality(coefficient.variable, members, context)
        if not isinstance(coefficient, Operation):
            return np.full(context.size, self._grounder.constant(coefficient))
        left, right = (self._coefficient(c, members, context, present) for c in (coefficient.left, coefficient.right))
        with np.errstate(all="ignore"):
            result = _OPERATIONS[coefficient.operator](left, right)
        if not np.isfinite(result[present]).all():
            divides = coefficient.operator == "/"
            raise MostlyError(
                "this coefficient divides by zero in some grounding" if divides else "this coefficient overflows",
                coefficient.span or self._joiner.span,
                "Guard a count that can be 0 with @Max[1, |X|]." if divides else "Use smaller numbers.",
            )
        return np.where(present, result, 0.0)


def summed_atoms(rule: Arithmetic, atom: Atom, joiner: Joiner, context: Assignments) -> tuple[Atom, Assignments, Mask]:
    """The atom without its plus signs, its listed rows in each grounding, and whether each passes the filters."""
    plain = unsummed(atom)
    return plain, *_filtered(rule, atom, joiner, ((Listed(plain),),), context, [plain])


def filters_on(rule: Arithmetic, atom: Atom) -> list[Formula]:
    """Of several filters on one variable, the last counts."""
    last = {each.variable.name: each.condition for each in rule.filters}
    return [last[name] for name in summed_over(atom) if name in last]


def _filtered(
    rule: Arithmetic, atom: Atom, joiner: Joiner, guard: Guard, context: Assignments, wanted: list[Atom]
) -> tuple[Assignments, Mask]:
    filters = filters_on(rule, atom)
    guard = all_of([guard, guard_of(And(tuple(filters)), True, joiner.database.schema)])
    found = joiner.find(guard, summed_over(atom), [*wanted, *filters], context, typed=False)
    crisp = replace(found, leaves={k: Truths.constant(np.ceil(truths.shift)) for k, truths in found.leaves.items()})
    passes = np.ones(found.size, bool)
    for condition in filters:
        passes &= FormulaGrounder(joiner, {}).truth(condition, crisp).shift > 0
    return found, passes


def summed_over(atom: Atom) -> list[str]:
    return [term.name for term in atom.arguments if isinstance(term, SumVariable)]


def unsummed(atom: Atom) -> Atom:
    return replace(atom, arguments=tuple(Variable(t.name) if isinstance(t, SumVariable) else t for t in atom.arguments))


def _only(atom: Atom, variable: str) -> Atom:
    """The atom with every variable but one standing for any constant."""
    terms = (t if isinstance(t, Constant) or t.name == variable else Variable("#") for t in unsummed(atom).arguments)
    return replace(atom, arguments=tuple(terms))
