"""What an explanation holds. `dataclasses.asdict` of these records is the command's JSON."""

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


@dataclass(frozen=True, kw_only=True, repr=False)
class Explanation:
    """Why an atom has its value; or, for an infeasible model, only the `conflict`. Printing it gives the story."""

    atom: str | None = None
    value: float | None = None
    observed: bool = False
    up: tuple[GroundRule, ...] = ()
    down: tuple[GroundRule, ...] = ()
    """The ground rules that push the atom, strongest first."""
    total_up: float = 0.0
    total_down: float = 0.0
    """The sums of all finite forces, also of those not listed. They cancel at a continuous optimum inside (0, 1)."""
    net: float = 0.0
    """Their sum, without the rounding of the two totals; 0 where they balance."""
    more_up: int = 0
    more_down: int = 0
    """How many weaker ground rules are not listed."""
    unique: bool | None = None
    """Whether every most probable world gives the atom this value; None when that was not decided."""
    range: tuple[float, float] | None = None
    """When the value is not unique: values that are just as probable."""
    conflict: tuple[GroundRule, ...] = ()
    """Hard ground rules that cannot all hold, with the facts that they rest on."""

    def __str__(self) -> str:
        from mostly.explanation.story import tell

        return tell(self)

    __repr__ = __str__
