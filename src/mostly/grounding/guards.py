"""Where a formula can be anything but trivial, as a union of joins. This is what keeps grounding sparse."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import assert_never

from mostly.language.schema import Schema
from mostly.language.syntax import (
    And,
    Atom,
    Compare,
    Formula,
    Iff,
    Implies,
    Mean,
    Not,
    Number,
    Or,
    Quantified,
    SoftQuantified,
    free_variables,
)
from mostly.program.arrays import Ints

_MOST_ALTERNATIVES = 32  # past this a guard is loosened, which costs time but never changes a result


@dataclass(frozen=True)
class Listed:
    """The atom has a row. Its variables that the query does not ask for stand for any constant, each on its own."""

    atom: Atom


@dataclass(frozen=True)
class Possible:
    """The atom is a target, or observed above 0."""

    atom: Atom


@dataclass(frozen=True)
class Test:
    comparison: Compare
    holds: bool


@dataclass(frozen=True, eq=False)
class Among:
    """The variables' values are a row of this table of codes. It narrows a join, but binds nothing."""

    variables: tuple[str, ...]
    columns: tuple[Ints, ...]
    size: int


Condition = Listed | Possible | Test | Among
Guard = tuple[tuple[Condition, ...], ...]
"""Alternatives, each a conjunction of conditions."""

ALWAYS: Guard = ((),)
NEVER: Guard = ()


def any_of(guards: Iterable[Guard]) -> Guard:
    """The union, without the alternatives that a weaker one covers."""
    kept: list[tuple[Condition, ...]] = []
    for alternative in sorted((each for guard in guards for each in guard), key=len):
        if not any(set(weaker) <= set(alternative) for weaker in kept):
            kept.append(alternative)
    return tuple(kept)


def all_of(guards: Iterable[Guard]) -> Guard:
    whole = ALWAYS
    for guard in guards:
        whole = any_of([tuple(tuple(dict.fromkeys(left + right)) for left in whole for right in guard)])
    return whole


def _loosely_all(guards: Iterable[Guard]) -> Guard:
    whole = ALWAYS
    for guard in sorted(guards, key=len):
        if len(whole) * len(guard) <= _MOST_ALTERNATIVES:
            whole = all_of([whole, guard])
    return whole


def guard_of(formula: Formula, true: bool, schema: Schema) -> Guard:
    """A guard that holds wherever `formula` can be above 0 (`true`), or below 1 (not `true`)."""

    def inner(child: Formula, polarity: bool = true) -> Guard:
        return guard_of(child, polarity, schema)

    both, either = (_loosely_all, any_of) if true else (any_of, _loosely_all)
    match formula:
        case Atom() if true:
            return ((Possible(formula),),)
        case Compare():
            return ((Test(formula, true),),)
        case Number() if formula.value == (0 if true else 1):
            return NEVER
        case Not():
            return inner(formula.operand, not true)
        case And():
            return both(map(inner, formula.operands))
        case Or():
            return either(map(inner, formula.operands))
        case Implies():
            return either([inner(formula.body, not true), inner(formula.head)])
        case Iff() if not true:
            return any_of([inner(formula.left, True), inner(formula.right, True)])
        case Quantified() if true != (formula.kind == "forall"):
            return inner(formula.body)
        case SoftQuantified() if true:
            quantifier = schema.quantifiers[formula.quantifier]
            if quantifier.smoothing is None and quantifier.high > 0:
                return inner(And((formula.condition, formula.claim)))
            if quantifier.smoothing is None and quantifier.semantics != "count":
                return inner(formula.condition)
        case Atom() | Number() | Mean() | Iff() | Quantified() | SoftQuantified():
            pass
        case _:
            assert_never(formula)
    return ALWAYS


def with_zeros(guard: Guard) -> Guard:
    """The guard that also lets atoms pass that are listed with the value 0."""
    return tuple(tuple(Listed(d.atom) if isinstance(d, Possible) else d for d in each) for each in guard)


def is_sparse(guard: Guard, variables: Iterable[str]) -> bool:
    """Whether the guard finds values for all of `variables` without going through their whole domains."""
    wanted = set(variables)
    return all(wanted <= {name for condition in each for name in _narrows(condition)} for each in guard)


def _narrows(condition: Condition) -> tuple[str, ...]:
    if isinstance(condition, Among):
        return ()
    if not isinstance(condition, Test):
        return free_variables(condition.atom)
    is_equality = condition.comparison.operator == ("==" if condition.holds else "!=")
    return free_variables(condition.comparison) if is_equality else ()
