"""The ground rules that an explanation lists, with their atoms and quantifiers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AtomValue:
    atom: str
    value: float
    observed: bool
    """False for a target. An atom that is not listed is observed to be 0."""


@dataclass(frozen=True)
class Member:
    """One value of a quantified variable. It adds `condition` to the denominator and `counts` to the numerator."""

    constant: str
    condition: float
    counts: float
    observed: bool


@dataclass(frozen=True)
class Quantifier:
    """A quantified part of a ground rule. `ratio`, `low` and `high` are those of a soft quantifier."""

    text: str
    value: float
    ratio: float | None
    low: float | None
    high: float | None
    members: tuple[Member, ...]
    """Those that count most."""
    more_members: int
    count: float | None = None
    """The sum over the members of a `count` quantifier, which has no `ratio`."""


@dataclass(frozen=True)
class GroundRule:
    text: str
    line: int | None
    weight: float | None
    """None for a hard rule."""
    force: float | None
    """How fast the rule's cost falls as the atom rises; in Boolean logic, what it saves when the atom is true.

    Infinite for a hard rule that forbids a change and has no multiplier. None in a conflict.
    """
    distance: float
    """How far the rule is from holding."""
    atoms: tuple[AtomValue, ...]
    quantifiers: tuple[Quantifier, ...]
