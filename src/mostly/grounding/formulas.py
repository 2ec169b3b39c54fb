"""Any formula, in any of the three logics, grounded for a batch of assignments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import assert_never

import numpy as np

from mostly.grounding.assignments import Assignments
from mostly.grounding.guards import guard_of, guard_of_members
from mostly.grounding.joiner import Joiner
from mostly.grounding.nodes import ROUNDING, Expression, Nodes
from mostly.grounding.paths import factors_of, sum_over_paths
from mostly.grounding.truths import Members, Quotient, Truths
from mostly.language import syntax as s
from mostly.program.arrays import Floats
from mostly.program.graph import Kind


class FormulaGrounder:
    """Formulas must have been renamed apart. `expressions` is keyed by the first variable that each one quantifies."""

    def __init__(self, joiner: Joiner, expressions: Mapping[str, Expression]) -> None:
        self._joiner = joiner
        self._expressions = expressions
        self._schema = joiner.database.schema
        self.nodes = Nodes(joiner.database.atoms)

    def truth(self, formula: s.Formula, assignments: Assignments) -> Truths:
        def inner(child: s.Formula) -> Truths:
            return self.truth(child, assignments)

        match formula:
            case s.Atom() | s.Compare():
                return assignments.leaves[formula]
            case s.Number() | s.Mean():
                return Truths.constant(np.full(assignments.size, self.constant(formula)))
            case s.Not(family="lukasiewicz"):
                return inner(formula.operand).negated()
            case s.Not():
                return self._implies(inner(formula.operand), inner(s.Number(0.0)), "godel")
            case s.And():
                return self._all([inner(operand) for operand in formula.operands], formula.family)
            case s.Or():
                return self._all([inner(operand).negated() for operand in formula.operands], formula.family).negated()
            case s.Implies():
                return self._implies(inner(formula.body), inner(formula.head), formula.family)
            case s.Iff():
                left, right = inner(formula.left), inner(formula.right)
                return self._all([self._implies(left, right), self._implies(right, left)], "godel")
            case s.Quantified():  # Assignments that agree on a quantifier's free variables share its nodes.
                context, place = assignments.distinct(s.free_variables(formula))
                return self._quantified(formula, context).take(place)
            case s.SoftQuantified():
                context, place = assignments.distinct(s.free_variables(formula))
                return self._soft_quantified(formula, context).take(place)
            case _:
                assert_never(formula)

    def constant(self, formula: s.Formula) -> float:
        """The value of a number or a mean, or of their negation."""
        if isinstance(formula, s.Not) and formula.family == "lukasiewicz":
            return 1 - self.constant(formula.operand)
        if isinstance(formula, s.Mean):
            return self._joiner.database.evidence.mean(formula.predicate, formula.span)
        assert isinstance(formula, s.Number)
        return formula.value

    def members(self, body: s.Formula, variables: Sequence[str], context: Assignments) -> tuple[Members, Floats]:
        """The truths of `body` over the variables' domains, sparsely.

        Also gives, for each row of the context, how many of the members left out are 1. The others are 0.
        """
        guard, rest_is_one = guard_of_members(body, variables, self._schema)
        found = self._joiner.find(guard, variables, [body], context)
        members = Members(context.size, found.owner, self.truth(body, found))
        left_out = self._joiner.domain_size(variables) - members.count().astype(np.float64)
        return members, left_out if rest_is_one else np.zeros(context.size)

    def _all(self, operands: list[Truths], family: s.Family = "lukasiewicz") -> Truths:
        members = Members.side_by_side(operands)
        match family:
            case "lukasiewicz":
                return self.nodes.clipped_sum(members, 1.0 - len(operands))
            case "godel" | "kleene":
                return self.nodes.extreme(Kind.MINIMUM, members)
            case "product":
                return self.nodes.product(members)
            case _:
                assert_never(family)

    def _implies(self, body: Truths, head: Truths, family: s.Family = "lukasiewicz") -> Truths:
        match family:
            case "lukasiewicz":
                return self.nodes.clipped_sum(Members.side_by_side([body.negated(), head]))
            case "kleene":
                return self.nodes.extreme(Kind.MAXIMUM, Members.side_by_side([body.negated(), head]))
            case "godel":
                return self.nodes.residuum(Kind.GODEL_IMPLIES, body, head)
            case "product":
                return self.nodes.residuum(Kind.PRODUCT_IMPLIES, body, head)
            case _:
                assert_never(family)

    def _quantified(self, formula: s.Quantified, context: Assignments) -> Truths:
        variables = s.bound_variables(formula)
        members, ones = self.members(formula.body, variables, context)
        size = self._joiner.domain_size(variables)
        match formula.kind:
            case "exists" if self._schema.theory.logic == "soft":
                return self.nodes.clipped_sum(members, ones)
            case "exists":
                return self.nodes.extreme(Kind.MAXIMUM, members.with_constants(np.ones(context.size), ones > 0))
            case "forall":
                some_zero = members.count() + ones < size
                return self.nodes.extreme(Kind.MINIMUM, members.with_constants(np.zeros(context.size), some_zero))
            case "forall*":
                size = max(size, 1)
                return self.nodes.clipped_sum(replace(members, truths=members.truths.over(size)), ones / size)
            case _:
                assert_never(formula.kind)

    def _soft_quantified(self, formula: s.SoftQuantified, context: Assignments) -> Truths:
        quantifier = self._schema.quantifiers[formula.quantifier]
        expression = self._expressions[formula.variables[0].name]
        if (quotient := self.quotient(formula, context)) is not None:
            return self.nodes.ratio(quotient.known() if quantifier.observed else quotient, expression)
        importances, values = self._pairs(formula, formula.condition, context)
        if quantifier.observed:
            known = importances.truths.known & values.known
            importances = importances.where(known)
            values = values.take(known)
        result = self.nodes.ordered_average(importances, values, expression)
        return replace(result, mentions=result.mentions & (not quantifier.observed))

    def quotient(self, formula: s.SoftQuantified, context: Assignments) -> Quotient | None:
        """What the quantifier's ramp is applied to. An ordered average has no such thing."""
        quantifier = self._schema.quantifiers[formula.quantifier]
        match quantifier.semantics:
            case "ramp":
                return self._share(formula, quantifier, context)
            case "count":
                total, known = self._sum(s.And((formula.condition, formula.claim)), formula, context)
                return Quotient(total, Truths.constant(np.ones(context.size)), known, np.ones(context.size))
            case "owa":
                return None
            case _:
                assert_never(quantifier.semantics)

    def _sum(
        self, body: s.Formula, formula: s.SoftQuantified, context: Assignments, offset: float = 0.0
    ) -> tuple[Truths, Floats]:
        """`offset` plus the sum of `body` over the quantifier's members; and that without the members left open."""
        variables = s.bound_variables(formula)
        free = s.free_variables(body)
        repeats = self._joiner.domain_size([name for name in variables if name not in free])
        narrow, place = context.distinct([name for name in free if name not in variables])
        variables = tuple(name for name in variables if name in free)
        factors = factors_of(body) if self._ignores_targets(formula, body) else None
        if factors and (paths := sum_over_paths(self._joiner, factors, variables, narrow)) is not None:
            total = (paths * repeats + offset)[place]
            return Truths.constant(total), total
        members, ones = self.members(body, variables, narrow)
        members = replace(members, truths=members.truths.times(repeats))
        constant = ones * repeats + offset
        known = members.where(members.truths.known)
        return self.nodes.total(members, constant).take(place), (known.total(known.truths.shift) + constant)[place]

    def _ignores_targets(self, formula: s.SoftQuantified, part: s.Formula) -> bool:
        """Whether the quantifier needs no more of this part than the evidence decides."""
        opened = self._joiner.database.undecided
        return self._schema.quantifiers[formula.quantifier].observed or opened.isdisjoint(
            atom.predicate for atom in s.atoms_in(part)
        )

    def _pairs(self, formula: s.SoftQuantified, needed: s.Formula, context: Assignments) -> tuple[Members, Truths]:
        """The condition and the claim for each member where `needed` can be above 0."""
        guard = guard_of(needed, True, self._schema)
        found = self._joiner.find(guard, s.bound_variables(formula), [formula.condition, formula.claim], context)
        conditions = Members(context.size, found.owner, self.truth(formula.condition, found))
        return conditions, self.truth(formula.claim, found)

    def _share(self, formula: s.SoftQuantified, quantifier: s.QuantifierDeclaration, context: Assignments) -> Quotient:
        """The denominator needs the condition's join alone, and the numerator only the members that both share."""
        smoothing = quantifier.smoothing or s.Smoothing(0.0, s.Number(0.0))
        prior = smoothing.strength * self.constant(smoothing.prior)
        denominator, known_conditions = self._sum(formula.condition, formula, context, smoothing.strength)
        if paths := self._claims_along_paths(formula, context):
            known_numerator = paths[0] + prior
            undecided = paths[1]
            numerator = Truths.constant(known_numerator)
        else:
            members, claims = self._pairs(formula, s.And((formula.condition, formula.claim)), context)
            conditions = members.truths
            both = self._all([members.truths, claims])
            # A true claim leaves the condition as it is, where `condition + 1 - 1` would round it.
            decided = conditions.known & claims.known
            both = replace(both, shift=np.where(decided & (claims.shift == 1), conditions.shift, both.shift))
            known_numerator = members.total(np.where(decided, both.shift, 0.0)) + prior
            undecided = members.total(np.where(conditions.known & ~decided, conditions.shift, 0.0))
            numerator = self.nodes.total(replace(members, truths=both), prior)
        known_denominator = known_conditions - undecided
        known_denominator[known_denominator <= ROUNDING * known_conditions] = 0.0
        return Quotient(numerator, denominator, known_numerator, known_denominator)

    def _claims_along_paths(self, formula: s.SoftQuantified, context: Assignments) -> tuple[Floats, Floats] | None:
        """Of the members that meet the condition: those that meet the claim, and those whose claim is left open."""
        condition, claim = factors_of(formula.condition), factors_of(formula.claim)
        if condition is None or claim is None or not self._ignores_targets(formula, formula):
            return None
        variables = s.bound_variables(formula)
        if (true := sum_over_paths(self._joiner, condition + claim, variables, context)) is None:
            return None
        if self._joiner.database.undecided.isdisjoint(atom.predicate for atom in s.atoms_in(formula.claim)):
            return true, np.zeros(context.size)
        claim = [factor._replace(if_open=1.0) for factor in claim]
        possible = sum_over_paths(self._joiner, condition + claim, variables, context)
        return None if possible is None else (true, possible - true)
