"""An explanation, and its plain text. `dataclasses.asdict` of it is the command's JSON."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from mostly.errors import counted
from mostly.explanation.records import GroundRule, Quantifier


@dataclass(frozen=True, kw_only=True, repr=False)
class Explanation:
    """Why an atom has its value, from `Result.explain`. It prints as plain text.

    For an infeasible model it holds only the `conflict`.
    """

    atom: str | None = None
    """The atom, as text."""
    value: float | None = None
    """Its value in the answer."""
    observed: bool = False
    """Whether the data gave that value."""
    up: tuple[GroundRule, ...] = ()
    """The ground rules that push the value up, strongest first."""
    down: tuple[GroundRule, ...] = ()
    """The ground rules that push it down, strongest first."""
    total_up: float = 0.0
    """The sum of the finite forces that push up, also of those not listed."""
    total_down: float = 0.0
    """The same for those that push down. The two cancel at a continuous optimum between 0 and 1."""
    net: float = 0.0
    """The sum of the two totals, without their rounding; 0 where they balance."""
    more_up: int = 0
    """How many weaker ground rules `up` leaves out."""
    more_down: int = 0
    """How many weaker ground rules `down` leaves out."""
    unique: bool | None = None
    """Whether every most probable world gives the atom this value; None when that was not decided."""
    range: tuple[float, float] | None = None
    """When the value is not unique: values that are just as probable."""
    conflict: tuple[GroundRule, ...] = ()
    """Hard ground rules that cannot all hold, with the facts that they rest on."""

    def __str__(self) -> str:
        return "\n".join(_conflict(self) if self.atom is None else _atom(self))

    __repr__ = __str__


def _conflict(explanation: Explanation) -> Iterator[str]:
    several = len(explanation.conflict) != 1
    yield f"The model is infeasible. {'These ground rules cannot all' if several else 'This ground rule cannot'} hold:"
    for rule in explanation.conflict:
        yield f"  {_place(rule)}{rule.text}"
        facts = ", ".join(f"{each.atom} = {each.value:.4g}" for each in rule.atoms if each.observed)
        if facts:
            yield f"      given {facts}"
        for quantifier in rule.quantifiers:
            yield from (f"      {line}" for line in _quantifier(quantifier))


def _atom(e: Explanation) -> Iterator[str]:
    yield f"{e.atom} = {e.value:.4g} ({'observed' if e.observed else 'inferred'})"
    if e.observed:
        return
    if e.range:
        yield f"This value is not unique: answers just as probable range from {e.range[0]:.4g} to {e.range[1]:.4g}."
    for way, rules, total, more in (("up", e.up, e.total_up, e.more_up), ("down", e.down, e.total_down, e.more_down)):
        if rules:
            yield f"\nPushed {way} by {abs(total):.4g} in all:" if total else f"\nPushed {way} by:"
            for rule in rules:
                yield from _push(rule)
            if more:
                yield f"  and {counted(more, 'weaker ground rule')}"
    yield f"\n{verdict(e)}"


def verdict(e: Explanation) -> str:
    """What the forces add up to."""
    net = e.net
    if not (e.up or e.down):
        return "No ground rule pushes it either way."
    if any(rule.force is not None and math.isinf(rule.force) for rule in e.up + e.down):
        return "A hard rule holds it at this value."
    if not net:
        return "The forces balance."
    if e.value is not None and (e.value > 1 - 1e-3 if net > 0 else e.value < 1e-3):
        return f"The push {'up' if net > 0 else 'down'} wins by {abs(net):.4g}, and the value can go no further."
    return (
        f"The push {'up' if net > 0 else 'down'} is stronger by {abs(net):.4g}, yet the value stays here. "
        "Either a small change would make a rule's cost jump, or the search ended short of the best answer."
    )


def _push(rule: GroundRule) -> Iterator[str]:
    force = "hard" if rule.force is None or math.isinf(rule.force) else f"{rule.force:+.4g}"
    indent = " " * 14
    yield f"  {force:>10}  {_place(rule)}{rule.text}"
    if rule.atoms:
        yield indent + ", ".join(
            f"{a.atom} = {a.value:.4g} ({'observed' if a.observed else 'inferred'})" for a in rule.atoms
        )
    for quantifier in rule.quantifiers:
        yield from (indent + line for line in _quantifier(quantifier))


def _quantifier(q: Quantifier) -> Iterator[str]:
    ratio = "".join(
        f"{name} {size:.4g}, " for name, size in (("ratio", q.ratio), ("count", q.count)) if size is not None
    )
    yield f"{q.text} = {q.value:.4g}" + ("" if q.low is None else f" ({ratio}thresholds {q.low:g} and {q.high:g})")
    members = [
        f"{m.constant} as {m.counts:.3g}"
        + (f" of {m.condition:.3g}" if q.low is not None and q.count is None and m.condition != 1 else "")
        + ("" if m.observed else " (inferred)")
        for m in q.members
    ]
    if members:
        yield f"  counting {', '.join(members)}" + (f", and {q.more_members:,} more" if q.more_members else "")


def _place(rule: GroundRule) -> str:
    return "" if rule.line is None else f"line {rule.line}: "
