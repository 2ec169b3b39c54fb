"""Where a formula can be anything but trivial, as a union of joins. This is what keeps grounding sparse."""

import itertools
from collections.abc import Collection, Iterable, Sequence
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

    @property
    def is_equality(self) -> bool:
        return self.comparison.operator == ("==" if self.holds else "!=")


@dataclass(frozen=True, eq=False)
class Among:
    """The variables' values are a row of this table of codes. It narrows a join, but binds nothing."""

    variables: tuple[str, ...]
    columns: tuple[Ints, ...]
    size: int

    def columns_of(self, names: Iterable[str]) -> tuple[Ints, ...]:
        return tuple(self.columns[self.variables.index(name)] for name in names)

    def projected(self, names: Collection[str]) -> "Among":
        """The table's columns for these variables alone."""
        kept = tuple(name for name in self.variables if name in names)
        return Among(kept, self.columns_of(kept), self.size)


Condition = Listed | Possible | Test | Among
Guard = tuple[tuple[Condition, ...], ...]
"""Alternatives, each a conjunction of conditions."""

ALWAYS: Guard = ((),)
NEVER: Guard = ()


def variables_of(condition: Condition) -> tuple[str, ...]:
    if isinstance(condition, Among):
        return condition.variables
    return free_variables(condition.comparison if isinstance(condition, Test) else condition.atom)


def any_of(guards: Iterable[Guard]) -> Guard:
    """The union, without the alternatives that a weaker one covers."""
    kept = []
    by_first: dict[Condition, list[set[Condition]]] = {}
    for alternative in sorted((each for guard in guards for each in guard), key=len):
        if not alternative:
            return ALWAYS
        own = set(alternative)
        if not any(weaker <= own for condition in own for weaker in by_first.get(condition, ())):
            by_first.setdefault(alternative[0], []).append(own)
            kept.append(alternative)
    return tuple(kept)


def all_of(guards: Iterable[Guard]) -> Guard:
    whole = ALWAYS
    for simple, run in itertools.groupby(dict.fromkeys(guards), key=lambda guard: len(guard) == 1):
        # A run of plain conjunctions is added at once, so that a long one takes linear time.
        for guard in [(tuple(each for (conjunction,) in run for each in conjunction),)] if simple else run:
            alone = {each[0] for each in guard if len(each) == 1}  # an alternative with one of these passes already
            whole = any_of(
                tuple(tuple(dict.fromkeys(left + right)) for right in (guard if alone.isdisjoint(left) else ALWAYS))
                for left in whole
            )
    return whole


def _loosely_all(guards: Iterable[Guard]) -> Guard:
    ordered = sorted(guards, key=len)
    whole = all_of(guard for guard in ordered if len(guard) <= 1)
    for guard in ordered:
        if len(guard) > 1 and len(whole) * len(guard) <= _MOST_ALTERNATIVES:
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
            return inner(_needed_by(formula, schema))
        case Atom() | Number() | Mean() | Iff() | Quantified() | SoftQuantified():
            pass
        case _:
            assert_never(formula)
    return ALWAYS


def _needed_by(formula: SoftQuantified, schema: Schema) -> Formula:
    """What must be above 0 for some member, if the quantifier is to be."""
    quantifier = schema.quantifiers[formula.quantifier]
    counted = And((formula.condition, formula.claim))
    if quantifier.smoothing is not None:
        return Number(1.0)
    match quantifier.semantics:
        case "ramp" | "owa":
            return counted if quantifier.high > 0 else formula.condition
        case "count":
            return counted if quantifier.high > 0 else Number(1.0)
        case _:
            assert_never(quantifier.semantics)


def with_zeros(guard: Guard) -> Guard:
    """The guard that also lets atoms pass that are listed with the value 0."""
    return tuple(tuple(Listed(d.atom) if isinstance(d, Possible) else d for d in each) for each in guard)


def is_sparse(guard: Guard, variables: Iterable[str]) -> bool:
    """Whether the guard finds values for all of `variables` without going through their whole domains."""
    wanted = set(variables)
    return all(wanted <= {name for condition in each for name in _narrows(condition)} for each in guard)


def guard_of_members(body: Formula, variables: Sequence[str], schema: Schema) -> tuple[Guard, bool]:
    """The members of a quantifier that are listed one by one, and whether the others are 1 rather than 0."""
    above_zero, below_one = (guard_of(body, true, schema) for true in (True, False))
    rest_is_one = not is_sparse(above_zero, variables) and is_sparse(below_one, variables)
    return below_one if rest_is_one else above_zero, rest_is_one


def _narrows(condition: Condition) -> tuple[str, ...]:
    binds = condition.is_equality if isinstance(condition, Test) else not isinstance(condition, Among)
    return variables_of(condition) if binds else ()


def alternatives_of(
    guard: Guard, wanted: Collection[str], given: Collection[str], functions: Collection[str]
) -> list[Sequence[Condition]]:
    """What a join must check to find the variables `wanted`, of which some are `given`. Never an empty list.

    A function has no table to join. Conditions from inside quantifiers only cost time if the others bind all variables.
    """
    found: list[Sequence[Condition]] = []
    for conditions in guard or ALWAYS:
        stored = [c for c in conditions if not (isinstance(c, Listed | Possible) and c.atom.predicate in functions)]
        plain = [condition for condition in stored if not repeats_rows(condition, wanted)]
        bound = set(given).union(*(variables_of(each) for each in plain if isinstance(each, Listed | Possible)))
        found.append(plain if bound >= set(wanted) else stored)
    return found


def repeats_rows(condition: Condition, wanted: Collection[str]) -> bool:
    """Whether the condition comes from inside a quantifier, so that one assignment can meet it in several ways."""
    return isinstance(condition, Possible) and any(name not in wanted for name in variables_of(condition))
