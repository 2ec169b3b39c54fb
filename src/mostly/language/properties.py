"""Predicate properties as the hard rules that they stand for."""

from mostly.language.syntax import (
    Arithmetic,
    Atom,
    Number,
    PredicateDeclaration,
    Property,
    Rule,
    Summand,
    SumVariable,
    Term,
    Variable,
)

_ONE = Number(1.0)


def property_rule(declaration: PredicateDeclaration, name: Property) -> Rule:
    """Functional properties sum over the last argument, and their inverses over the first."""
    arguments: list[Term] = [Variable(f"X{place + 1}") for place in range(len(declaration.types))]

    def side(terms: list[Term]) -> tuple[Summand, ...]:
        return (Summand(_ONE, Atom(declaration.name, tuple(terms), span=declaration.span)),)

    if name == "symmetric":
        formula = Arithmetic(side(arguments), "=", side(arguments[::-1]))
    else:
        arguments[0 if name.startswith("inverse") else -1] = SumVariable("Y")
        formula = Arithmetic(side(arguments), "<=" if "partial" in name else "=", (Summand(_ONE),))
    return Rule(formula, span=declaration.span)
