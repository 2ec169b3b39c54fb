"""Checks of facts, and of the declarations of types, predicates and quantifiers."""

import math
from typing import assert_never

from mostly.errors import MostlyError, Span
from mostly.language import syntax as s
from mostly.language.printer import format_number

RANGE_LIMIT = 10_000_000
"""The most constants of one range. They are held in memory as text."""

COUNT_LIMIT = 1e15
"""The largest threshold of a `count`. Up to here, floating point tells whole numbers apart."""


def check_declaration(statement: s.Fact | s.TypeDeclaration | s.PredicateDeclaration | s.QuantifierDeclaration) -> None:
    match statement:
        case s.Fact():
            _check_fact(statement)
        case s.TypeDeclaration():
            _check_type(statement)
        case s.PredicateDeclaration():
            _check_argument_names(statement)
            _check_properties(statement)
        case s.QuantifierDeclaration():
            _check_quantifier(statement)
        case _:
            assert_never(statement)


def check_truth_value(value: float, span: Span | None) -> None:
    if not 0 <= value <= 1:
        message = f"the truth value {format_number(value)} is outside [0, 1]"
        raise MostlyError(message, span, "Write 0 for false, 1 for true, or a number between them.")


def _check_fact(fact: s.Fact) -> None:
    for term in fact.atom.arguments:
        if not isinstance(term, s.Constant):
            message = f"a fact holds only constants, but {term.name} has no quotes and so is a variable"
            raise MostlyError(message, term.span, f'Write "{term.name}".')
    check_truth_value(fact.value, fact.span)


def _check_type(declared: s.TypeDeclaration) -> None:
    if declared.name == s.ANY_TYPE:
        raise MostlyError("the type _ is built in, and holds every constant", declared.span, "Choose another name.")
    if isinstance(declared.constants, range) and declared.constants[RANGE_LIMIT:]:
        remedy = f"Write type {declared.name} = integers to take only the numbers that occur in the data."
        raise MostlyError(f"a range may hold at most {RANGE_LIMIT:,} constants", declared.span, remedy)


def _check_argument_names(declared: s.PredicateDeclaration) -> None:
    """Columns are matched whatever their case and underscores, so those tell no names apart."""
    plain = [name.casefold().replace("_", "") for name in declared.names]
    for index, name in enumerate(declared.names):
        if plain[index] in plain[:index]:
            raise MostlyError(f"{declared.name} has two arguments called {name}", declared.span, "Rename one.")
        if plain[index] in ("value", ""):
            remedy = "Choose another name: columns are matched by it, and the column value holds the truth values."
            raise MostlyError(f"an argument cannot be called {name}", declared.span, remedy)


def _check_properties(declared: s.PredicateDeclaration) -> None:
    name, types = declared.name, declared.types
    for index, each in enumerate(declared.properties):
        if each in declared.properties[:index]:
            raise MostlyError(f"{name} is declared {each} twice", declared.span, "Keep one.")
        if declared.real and each != "symmetric":
            raise MostlyError(
                f"{each} is about truth values, but {name} is real", declared.span, "Keep one of the two."
            )
        if each == "symmetric" and (len(types) != 2 or types[0] != types[1]):
            remedy = f"Declare it as in: predicate {name}(Person, Person) symmetric"
            raise MostlyError("a symmetric predicate has two arguments of one type", declared.span, remedy)
        if each.startswith("inverse") and len(types) < 2:
            remedy = f"Write {each.removeprefix('inverse_')} instead."
            raise MostlyError(f"{each} needs a predicate with at least two arguments", declared.span, remedy)
        if not types:
            remedy = f"Give the types of its arguments, as in: predicate {name}(Person, Party) {each}"
            raise MostlyError(f"{each} needs a predicate with arguments", declared.span, remedy)


def _check_quantifier(declared: s.QuantifierDeclaration) -> None:
    counts = declared.semantics == "count"
    if not all(0 <= each <= (COUNT_LIMIT if counts else 1) for each in (declared.low, declared.high)):
        message = f"the thresholds of {declared.name} are outside [0, {'1e15' if counts else 1}]"
        shares = "Thresholds are shares: write 0.25 for a quarter, or count(1, 5) for numbers of members."
        raise MostlyError(
            message, declared.span, "They are numbers of members, as in count(1, 5)." if counts else shares
        )
    if declared.low > declared.high:
        remedy = f"Write {declared.semantics}({format_number(declared.high)}, {format_number(declared.low)})."
        raise MostlyError(f"the thresholds of {declared.name} are out of order", declared.span, remedy)
    smoothing = declared.smoothing
    if smoothing is None:
        return
    if declared.semantics != "ramp":
        remedy = f"Write ramp for {declared.semantics}, or remove smoothed."
        raise MostlyError("only a ramp can be smoothed", smoothing.span, remedy)
    if not 0 <= smoothing.strength < math.inf:
        remedy = "It counts imaginary members: write a number such as 2."
        raise MostlyError("the strength of smoothing must be at least 0", smoothing.span, remedy)
    match smoothing.prior:
        case s.Number(value):
            check_truth_value(value, smoothing.prior.span)
        case s.Mean() | s.Not(s.Mean(), "lukasiewicz"):
            pass
        case prior:
            raise MostlyError("this cannot be a prior", prior.span, "Write a number, @Mean[P] or !@Mean[P].")
