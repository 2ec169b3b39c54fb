"""Checks of variables, sums and numbers that hold in every logic."""

import math
import operator
from collections.abc import Callable, Collection, Iterator

from mostly.errors import MostlyError, Span
from mostly.language import syntax as s
from mostly.language.declaration_checks import check_truth_value
from mostly.language.nodes import all_nodes

MAGNITUDE_LIMIT = 1e30
"""The largest finite weight or coefficient. Solvers work in single precision, which ends near 3e38."""

OPERATIONS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "min": min,
    "max": max,
}


def check_rule(rule: s.Rule) -> None:
    if rule.weight is not None and not math.isinf(rule.weight):
        _check_magnitude(rule.weight, "weight", rule.weight_span or rule.span)
    if rule.weight_atom:
        _check_weight_atom(rule, rule.weight_atom)
    if isinstance(rule.formula, s.Arithmetic):
        _check_arithmetic(rule.formula)
        if rule.weight == -math.inf:
            raise MostlyError("an arithmetic rule cannot have the weight -inf", rule.weight_span, "Reverse it instead.")
    else:
        _check_parts(rule.formula)
        _check_anchored(rule.formula, in_atoms(rule.formula, *filter(None, [rule.weight_atom])))


def _check_weight_atom(rule: s.Rule, atom: s.Atom) -> None:
    if rule.hard:
        remedy = f"Use a finite number, or put {atom.predicate} into the body of a hard rule."
        raise MostlyError("an infinite weight cannot be multiplied by an atom", rule.weight_span, remedy)
    _check_parts(atom)
    bound = {name for node in s.walk(rule.formula) for name in s.bound_variables(node)}
    for variable, _ in _free_occurrences(atom):
        if variable.name in bound - set(s.free_variables(rule.formula)):
            message = f"the weight cannot depend on {variable.name}, which the rule quantifies or sums over"
            raise MostlyError(message, variable.span, "Use the variables that are free in the rule.")


def check_target(target: s.Target) -> None:
    if target.condition:
        _check_parts(target.condition)
        for atom in target.atoms:
            _check_anchored(target.condition, in_atoms(target.condition) | in_atoms(atom))


def check_closed(formula: s.Formula) -> None:
    _check_parts(formula)
    for variable, _ in _free_occurrences(formula):
        remedy = (
            f'Write "{variable.name}" for a constant, or begin with exists {variable.name}: or forall* {variable.name}:'
        )
        raise MostlyError(f"a query has no free variables, but {variable.name} is one", variable.span, remedy)


def _free_occurrences(formula: s.Formula) -> Iterator[tuple[s.Variable, s.Atom | s.Compare]]:
    if isinstance(formula, s.Atom | s.Compare):
        yield from ((term, formula) for term in s.terms_of(formula) if isinstance(term, s.Variable))
        return
    bound = set(s.bound_variables(formula))
    for child in s.children(formula):
        yield from (each for each in _free_occurrences(child) if each[0].name not in bound)


def in_atoms(*formulas: s.Formula) -> set[str]:
    """The free variables that some atom gives a range."""
    return {term.name for each in formulas for term, holder in _free_occurrences(each) if isinstance(holder, s.Atom)}


def _check_anchored(formula: s.Formula, anchored: Collection[str]) -> None:
    for variable, _ in _free_occurrences(formula):
        if variable.name not in anchored:
            remedy = f'Use it as an argument of an atom, or write "{variable.name}" for a constant.'
            raise MostlyError(f"the variable {variable.name} occurs in no atom", variable.span, remedy)


def _check_parts(formula: s.Formula) -> None:
    for node in all_nodes(formula):
        match node:
            case s.SumVariable(name):
                remedy = f"Write {name}, or make the rule arithmetic, as in Votes(A, +{name}) <= 1 ."
                raise MostlyError(f"+{name} can stand only in the sums of an arithmetic rule", node.span, remedy)
            case s.Number(value):
                check_truth_value(value, node.span)
            case s.Quantified() | s.SoftQuantified():
                _check_bound(node.variables, node)


def _check_bound(variables: tuple[s.Variable, ...], node: s.Formula) -> None:
    anchored = in_atoms(*s.children(node))
    seen = set()
    for variable in variables:
        if variable.name in seen:
            raise MostlyError(f"{variable.name} is quantified twice", variable.span, "Keep one.")
        if variable.name not in anchored:
            message = f"the quantified variable {variable.name} occurs in no atom of its formula"
            raise MostlyError(message, variable.span, "Check its spelling: the case of a variable matters.")
        seen.add(variable.name)


def _check_arithmetic(rule: s.Arithmetic) -> None:
    summands = rule.left + rule.right
    atoms = [summand.atom for summand in summands if summand.atom]
    if not atoms:
        raise MostlyError("an arithmetic rule needs at least one atom", rule.span, "Add one, or remove the rule.")
    ordinary = in_atoms(*atoms)
    summed = _summed_variables(atoms, ordinary)
    for summand in summands:
        _constant_value(summand.coefficient, summed)
    for comparison in rule.comparisons:
        _check_not_summed(comparison, summed, "Compare it in a filter after the rule, such as {Y: Y != X}.")
        _check_anchored(comparison, ordinary)
    for each in rule.filters:
        name = each.variable.name
        if name not in summed:
            message = f"a filter narrows a sum, but the rule has no +{name}"
            raise MostlyError(message, each.variable.span, f"Write +{name} in the atom to sum over it.")
        _check_parts(each.condition)
        _check_not_summed(each.condition, summed - {name}, f"A filter on {name} may use no other summation variable.")
        _check_anchored(each.condition, ordinary | {name})


def _summed_variables(atoms: list[s.Atom], ordinary: Collection[str]) -> set[str]:
    summed: set[str] = set()
    for term in (term for atom in atoms for term in atom.arguments if isinstance(term, s.SumVariable)):
        if term.name in summed or term.name in ordinary:
            message = f"the summation variable {term.name} is used more than once"
            raise MostlyError(message, term.span, "Give each sum a variable of its own.")
        summed.add(term.name)
    return summed


def _check_not_summed(formula: s.Formula, summed: Collection[str], remedy: str) -> None:
    for variable, _ in _free_occurrences(formula):
        if variable.name in summed:
            raise MostlyError(f"the summation variable {variable.name} cannot be used here", variable.span, remedy)


def _constant_value(coefficient: s.Coefficient, summed: Collection[str]) -> float | None:
    """Checks a coefficient, and gives its value unless that depends on the data."""
    match coefficient:
        case s.Cardinality(name) if name not in summed:
            message = f"|{name}| counts the atoms of a sum, but the rule has no +{name}"
            raise MostlyError(message, coefficient.span, f"Write +{name} in the atom to sum over it.")
        case s.Number(value):
            return _check_magnitude(value, "coefficient", coefficient.span)
        case s.Operation(sign):
            left, right = _constant_value(coefficient.left, summed), _constant_value(coefficient.right, summed)
            if sign == "/" and right == 0:
                raise MostlyError("this divides by zero", coefficient.right.span, "Divide by another number.")
            if left is not None and right is not None:
                return _check_magnitude(OPERATIONS[sign](left, right), "coefficient", coefficient.span)
    return None


def _check_magnitude(value: float, what: str, span: Span | None) -> float:
    if not abs(value) <= MAGNITUDE_LIMIT:
        message = f"this {what} is {'not a number' if math.isnan(value) else 'too large'}"
        raise MostlyError(message, span, "Keep it between -1e30 and 1e30. A rule that must hold ends with a period.")
    return value
