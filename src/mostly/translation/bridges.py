"""From one logic to another.

After Lee and Wang, "On the Semantic Relationship between Probabilistic Soft Logic and Markov Logic" (2016).
"""

import math
from dataclasses import replace
from typing import TypeGuard

from mostly.errors import MostlyError
from mostly.language import syntax as s
from mostly.language.clauses import Literal, as_clause, substitute
from mostly.language.logic_checks import check_logic
from mostly.language.nodes import all_nodes, rewrite
from mostly.language.prefixes import is_graded, negation
from mostly.language.schema import Schema
from mostly.language.sorts import Sorts, infer_sorts
from mostly.translation.crisp import crispifying_rules
from mostly.translation.extent import Extent, Types, constants_of
from mostly.translation.ranges import VariableRanges
from mostly.translation.record import FreshNames, Translation, checked

MOST_DISJUNCTS = 10_000

_SAME = "Every world keeps its probability density, so the most probable worlds and the marginals are the same."
_CRISP = (
    "Worlds of 0s and 1s keep their cost, and the most probable worlds are exactly those of the Boolean model."
    " Marginals differ."
)
_BOOLEAN = (
    "Worlds of 0s and 1s keep their relative probabilities, and the others are dropped, so the most probable world and"
    " the marginals may differ. The data must hold only 0 and 1."
)
_RELAXED = (
    "Worlds of 0s and 1s keep their relative probabilities. Values between them are now allowed, so the least cost is"
    " a lower bound on that of the Boolean worlds, and the answer may need rounding."
)


def translate(schema: Schema, to: s.Logic, *, extent: Extent | None = None) -> Translation:
    """The model in the logic `to`. Without the data's `extent`, what depends on it is refused or made hard."""
    theory = schema.theory
    if to == theory.logic:
        return Translation(theory, "The model is unchanged.")
    if theory.logic == "soft":
        return _from_soft(schema, to, extent)
    if to == "soft":
        return _to_soft(schema, extent)
    if to == "boolean":
        return checked(to, (rewrite(each, _without_family) for each in theory.statements), _BOOLEAN)
    rules, caveat = crispifying_rules(schema, extent)
    return checked(to, [*theory.statements, *rules], _CRISP + caveat)


def _from_soft(schema: Schema, to: s.Logic, extent: Extent | None) -> Translation:
    ranges = VariableRanges(schema, extent)
    sorts = infer_sorts(schema)

    def change(rule: s.Rule) -> s.Rule:
        if isinstance(rule.formula, s.Arithmetic):
            return rule
        for _, _, refusal in ranges.differences(rule):
            raise refusal
        literals = as_clause(rule.formula)
        if len(set(literals)) < len(literals):
            rule = replace(rule, formula=_as_rule(list(dict.fromkeys(literals))))
        return rule if to == "boolean" else replace(rule, formula=rewrite(rule.formula, spell_out))

    def spell_out(node: s.Node) -> s.Node:
        return _capped_sum(node, sorts, extent) if _is_exists(node) else node

    statements = list(schema.theory.with_rules(map(change, schema.theory.rules)).statements)
    if to == "boolean":
        return checked(to, statements, _BOOLEAN)
    statements = [rewrite(each, spell_out) if isinstance(each, s.Target) else each for each in statements]
    if extent and _first_exists(schema.theory):
        caveat = " Each `exists` is written out for these constants."
        return checked(to, Types(schema, extent).declare(statements), _SAME + caveat)
    return checked(to, statements, _SAME)


def _is_exists(node: s.Node) -> TypeGuard[s.Quantified]:
    return isinstance(node, s.Quantified) and node.kind == "exists"


def _first_exists(theory: s.Theory) -> s.Quantified | None:
    nodes = (node for each in (*theory.rules, *theory.select(s.Target)) for node in all_nodes(each))
    return next(filter(_is_exists, nodes), None)


def _capped_sum(node: s.Quantified, sorts: Sorts, extent: Extent | None) -> s.Formula:
    """Soft logic's `exists` as the Łukasiewicz disjunction that it is. Elsewhere `exists` is a maximum."""
    formula = node.body
    ranges = sorts.of_variables(s.atoms_in(node))
    for variable in node.variables:
        constants = constants_of(extent, ranges[variable.name], node.span)
        if len(constants) * len(s.atoms_in(formula)) > MOST_DISJUNCTS:
            message = f"written out as a sum, this `exists` would have more than {MOST_DISJUNCTS:,} atoms"
            raise MostlyError(message, node.span, "Write it as an arithmetic rule, such as Knows(A, +X) >= 1 .")
        formula = s.disjunction([substitute(formula, {variable.name: s.Constant(text)}) for text in constants])
    return formula


def _to_soft(schema: Schema, extent: Extent | None) -> Translation:
    """A variable that must range over a whole type is bound by a new predicate that lists the type."""
    ranges = VariableRanges(schema, extent)
    boolean = schema.theory.logic == "boolean"
    if not boolean and (exists := _first_exists(schema.theory)):
        message = "`exists` is a maximum here, but a capped sum in soft logic"
        raise MostlyError(message, exists.span, "Keep `logic fuzzy`.")
    names = FreshNames(schema.predicates)
    guards = dict[frozenset[str], str]()

    def change(rule: s.Rule) -> s.Rule:
        if isinstance(rule.formula, s.Arithmetic):
            return rule
        rule, literals = _as_soft_clause(rule, rule.formula, boolean)
        check_logic("soft", rule := replace(rule, formula=_as_rule(literals)))
        for name, sorts, refusal in ranges.differences(rule):
            if extent is None:
                raise refusal
            guards[sorts] = guards.get(sorts) or names.fresh("Any")
            literals.insert(0, Literal(s.Atom(guards[sorts], (s.Variable(name),)), False))
        return replace(rule, formula=_as_rule(literals))

    statements = list(schema.theory.with_rules(map(change, schema.theory.rules)).statements)
    preserves = _RELAXED if boolean else _SAME
    if not (extent and guards):
        return checked("soft", statements, preserves)
    types = Types(schema, extent)
    for sorts, name in guards.items():
        statements.append(s.PredicateDeclaration(name, (types.name(sorts),)))
        statements += [s.Fact(s.Atom(name, (s.Constant(text),))) for text in extent.shared_by(sorts)]
    return checked("soft", types.declare(statements), f"{preserves} The new facts list these constants only.")


def _as_soft_clause(rule: s.Rule, formula: s.Formula, boolean: bool) -> tuple[s.Rule, list[Literal]]:
    """A negative weight moves into the formula, which changes every world's cost by the same amount."""
    if boolean and not any(map(is_graded, s.walk(formula))):
        rule = replace(rule, squared=False)
    if rule.weight is not None and rule.weight < 0 and (rule.weight == -math.inf or not rule.squared):
        rule = replace(rule, weight=-rule.weight)
        formula = negation(formula)
    literals = as_clause(formula)
    for place, literal in enumerate(literals):
        if literal in literals[:place] and (not boolean or any(map(is_graded, s.walk(literal.formula)))):
            message = "this literal is repeated and counts twice, but would count once in soft logic"
            raise MostlyError(message, literal.formula.span, "Remove it, or write the rule as an arithmetic one.")
    return rule, list(dict.fromkeys(literals))


def _as_rule(literals: list[Literal]) -> s.Formula:
    """The clause as `body -> head`, with its soft quantifiers in the body, where soft logic wants them."""
    body, head = list[s.Formula](), list[s.Formula]()
    for each in literals:
        if each.positive and not isinstance(each.formula, s.SoftQuantified):
            head.append(each.formula)
        else:
            body.append(s.Not(each.formula) if each.positive else each.formula)
    if not body:
        return s.disjunction(head)
    if not head and not any(each.positive for each in literals):
        return s.Not(s.conjunction(body))
    return s.Implies(s.conjunction(body), s.disjunction(head or [s.Number(0.0)]))


def _without_family(node: s.Node) -> s.Node:
    """On 0 and 1 all families of operators agree."""
    if not isinstance(node, s.Not | s.And | s.Or | s.Implies) or node.family == "lukasiewicz":
        return node
    if any(map(is_graded, s.walk(node))):
        message = f"the operator family {node.family} is applied to a `forall*` or a soft quantifier"
        raise MostlyError(message, node.span, f"Remove [{node.family}], or keep `logic fuzzy`.")
    return replace(node, family="lukasiewicz")
