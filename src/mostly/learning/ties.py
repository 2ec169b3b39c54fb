"""The rules by which one atom of a predicate gives away another, so that they must be hidden together."""

from collections.abc import Iterator

from mostly.language.clauses import as_clause
from mostly.language.properties import property_rule
from mostly.language.schema import Schema
from mostly.language.syntax import Arithmetic, Atom, Number, PredicateDeclaration, Rule, SumVariable, Variable, atoms_in


def is_symmetric(schema: Schema, predicate: str) -> bool:
    """By a property, or by a hard rule such as `P(A, B) = P(B, A) .` or `P(A, B) -> P(B, A) .`"""
    for rule in _rules_about(schema, predicate):
        atoms = [atom for atom in atoms_in(rule.formula) if atom.predicate == predicate]
        if rule.hard and len(atoms) == 2 and atoms[0].arguments == atoms[1].arguments[::-1] != atoms[1].arguments:
            if isinstance(rule.formula, Arithmetic):
                return True
            signs = {literal.positive for literal in as_clause(rule.formula) if literal.formula in atoms}
            if len(signs) != 1:
                return True
    return False


def is_equivalence(schema: Schema, predicate: str) -> bool:
    """Symmetric, and transitive by a rule such as `P(A, B) & P(B, C) -> P(A, C)`, with or without a weight."""
    if not is_symmetric(schema, predicate):
        return False
    for rule in schema.theory.rules:
        pairs = [frozenset(atom.arguments) for atom in atoms_in(rule.formula) if atom.predicate == predicate]
        if len(set(pairs)) == len(pairs) == 3 == len(frozenset().union(*pairs)):
            return True
    return False


def category_positions(schema: Schema, predicate: str) -> tuple[int, ...]:
    """The arguments over which the atoms sum to at most 1, by a property or a rule such as `P(A, +B) = 1 .`"""
    return category_sum(schema, predicate)[0]


def category_sum(schema: Schema, predicate: str) -> tuple[tuple[int, ...], bool]:
    """The `category_positions`, and whether the sum is exactly 1."""
    for rule in _rules_about(schema, predicate):
        if isinstance(rule.formula, Arithmetic) and (atom := _summed_to_one(rule.formula)):
            summed = tuple(n for n, term in enumerate(atom.arguments) if isinstance(term, SumVariable))
            if summed and any(isinstance(term, Variable) for term in atom.arguments):
                return summed, rule.formula.relation == "="
    return (), False


def _rules_about(schema: Schema, predicate: str) -> Iterator[Rule]:
    for declaration in schema.theory.select(PredicateDeclaration):
        if declaration.name == predicate:
            yield from (property_rule(declaration, name) for name in declaration.properties)
    candidates = (rule for rule in schema.theory.rules if rule.hard or isinstance(rule.formula, Arithmetic))
    yield from (rule for rule in candidates if predicate in {atom.predicate for atom in atoms_in(rule.formula)})


def _summed_to_one(rule: Arithmetic) -> Atom | None:
    if len(rule.left) != 1 or len(rule.right) != 1:
        return None
    left, right = rule.left + rule.right
    total, bound, at_least = (left, right, ">=") if left.atom else (right, left, "<=")
    plain = total.coefficient == bound.coefficient == Number(1.0) and bound.atom is None
    return total.atom if plain and rule.relation != at_least else None
