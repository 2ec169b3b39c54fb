"""A discovered rule in plain words."""

from collections.abc import Mapping, Sequence

from mostly.language import syntax as s
from mostly.language.printer import format_formula
from mostly.language.views import view_of

Quantifiers = Mapping[str, s.QuantifierDeclaration]

_STATES = {"@True": ("true", "not known to be true"), "@False": ("false", "not known to be false")}


def rule_in_words(
    literals: Sequence[s.Formula], head: s.Atom, weight: float, quantifiers: Quantifiers, *, graded: bool
) -> str:
    more, less = ("higher", "lower") if graded else ("more likely", "less likely")
    effect = f"{format_formula(head)} is {more if weight > 0 else less}"
    if not literals:
        return f"Other things being equal, {effect}."
    return f"{effect} where {', and where '.join(_literal(each, quantifiers) for each in literals)}."


def _literal(formula: s.Formula, quantifiers: Quantifiers, *, negated: bool = False) -> str:
    match formula:
        case s.Not(operand):
            return _literal(operand, quantifiers, negated=True)
        case s.Compare(operator):
            return format_formula(formula).replace(f" {operator} ", " is " if operator == "==" else " is not ", 1)
        case s.And(operands):
            return " and ".join(_literal(each, quantifiers) for each in operands)
        case s.Atom():
            return _atom(formula, negated)
        case s.SoftQuantified():
            return _quantified(formula, quantifiers, negated)
    raise AssertionError(formula)


def _atom(atom: s.Atom, negated: bool) -> str:
    view = view_of(atom.predicate)
    text = format_formula(s.Atom(view.base, atom.arguments) if view else atom)
    if view is None:
        return f"{text} {'does not hold' if negated else 'holds'}"
    if view.kind == "@Ramp":
        low, high = view.thresholds
        return f"{text} is {f'low (in full up to {low:g})' if negated else f'high (in full from {high:g})'}"
    state, opposite = _STATES.get(view.kind, ("known", "unknown"))
    return f"{text} is {opposite if negated else state}"


def _quantified(formula: s.SoftQuantified, quantifiers: Quantifiers, negated: bool) -> str:
    declared = quantifiers[formula.quantifier]
    claim = _literal(formula.claim, quantifiers)
    names = ", ".join(variable.name for variable in formula.variables)
    members = names if len(formula.variables) == 1 else f"({names})"
    if declared.semantics != "count":
        amount = f"under {declared.high:.0%}" if negated else f"over {declared.low:.0%}"
        amount = "some" if not negated and declared.low == 0 else amount
        return f"{claim} for {amount} of the {members} for which {_literal(formula.condition, quantifiers)}"
    if negated:
        return f"{claim} for {'no' if declared.high <= 1 else f'fewer than {declared.high:g}'} {members}"
    return f"{claim} for {'some' if declared.low == 0 else f'more than {declared.low:g}'} {members}"
