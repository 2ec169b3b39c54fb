"""Predicate properties as the hard rules that they stand for."""

from collections.abc import Collection
from dataclasses import replace

from mostly.errors import Span
from mostly.language import syntax as s

_ONE = s.Number(1.0)


def general_atom(name: str, arity: int, span: Span | None) -> s.Atom:
    """With a variable of its own for each argument."""
    return s.Atom(name, tuple(s.Variable(f"X{place + 1}") for place in range(arity)), span=span)


def property_rule(declaration: s.PredicateDeclaration, name: s.Property) -> s.Rule:
    """Functional properties sum over the last argument, and their inverses over the first."""
    atom = general_atom(declaration.name, len(declaration.types), declaration.span)
    if name == "symmetric":
        mirrored = replace(atom, arguments=atom.arguments[::-1])
        return s.Rule(s.Arithmetic((s.Summand(_ONE, atom),), "=", (s.Summand(_ONE, mirrored),)), span=atom.span)
    summed = 0 if name.startswith("inverse") else len(atom.arguments) - 1
    return one_value_rule(atom, [summed], optional="partial" in name)


def one_value_rule(atom: s.Atom, places: Collection[int], *, optional: bool) -> s.Rule:
    """The sum of the atom over the arguments at `places` is 1, or if `optional` at most 1."""
    summed = {place: s.SumVariable(f"Y{place + 1}" if len(places) > 1 else "Y") for place in places}
    terms = tuple(summed.get(place, term) for place, term in enumerate(atom.arguments))
    total = s.Summand(_ONE, replace(atom, arguments=terms))
    return s.Rule(s.Arithmetic((total,), "<=" if optional else "=", (s.Summand(_ONE),)), span=atom.span)


def wholly_open(theory: s.Theory) -> set[str]:
    """The predicates of which every atom is a target, unless it is observed."""
    return {
        atom.predicate
        for target in theory.select(s.Target)
        for atom in target.atoms
        if target.condition is None and atom.is_general
    }
