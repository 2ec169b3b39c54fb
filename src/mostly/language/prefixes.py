"""Rewrites of the quantifiers that lead a formula."""

from dataclasses import replace
from typing import Literal

from mostly.language.clauses import map_children
from mostly.language.syntax import Arithmetic, Atom, Formula, Not, Quantified, SoftQuantified
from mostly.language.views import is_ramp

_Binder = Literal["exists", "forall", "forall*"]
_DUAL: dict[_Binder, _Binder] = {"exists": "forall", "forall": "exists", "forall*": "forall*"}


def is_graded(node: Formula | Arithmetic) -> bool:
    """Whether the node itself can make a truth value between 0 and 1 out of crisp ones."""
    if isinstance(node, Atom):
        return is_ramp(node.predicate)
    return isinstance(node, SoftQuantified) or (isinstance(node, Quantified) and node.kind == "forall*")


def negation(formula: Formula) -> Formula:
    """The formula whose truth is 1 minus this one's, with the sign moved past the leading quantifiers."""
    if isinstance(formula, Quantified):
        return replace(formula, kind=_DUAL[formula.kind], body=negation(formula.body))
    return formula.operand if isinstance(formula, Not) and formula.family == "lukasiewicz" else Not(formula)


def unchain(formula: Formula) -> Formula:
    """The same formula with one variable to each quantifier."""
    if isinstance(formula, Quantified) and len(formula.variables) > 1:
        formula = replace(
            formula, variables=formula.variables[:1], body=replace(formula, variables=formula.variables[1:])
        )
    return map_children(formula, unchain)
