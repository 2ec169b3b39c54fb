"""An explanation as plain text."""

import math
from collections.abc import Iterator

from mostly.explanation.records import Explanation, GroundRule, Quantifier


def tell(explanation: Explanation) -> str:
    return "\n".join(_conflict(explanation) if explanation.atom is None else _atom(explanation))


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


def _atom(explanation: Explanation) -> Iterator[str]:
    e = explanation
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
                yield f"  and {more:,} weaker ground rule{'s' * (more != 1)}"
    yield f"\n{verdict(e)}"


def verdict(explanation: Explanation) -> str:
    """What the forces add up to."""
    e, net = explanation, explanation.net
    if not (e.up or e.down):
        return "No ground rule pushes it either way."
    if any(rule.force is not None and math.isinf(rule.force) for rule in e.up + e.down):
        return "A hard rule holds it at this value."
    if not net:
        return "The forces balance."
    if e.value is not None and (e.value > 1 - 1e-3 if net > 0 else e.value < 1e-3):
        return f"The push {'up' if net > 0 else 'down'} wins by {abs(net):.4g}, and the atom can go no further."
    return f"A force of {net:+.4g} is left: the cost jumps here, or the answer is not an optimum of these rules."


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


def _quantifier(quantifier: Quantifier) -> Iterator[str]:
    q = quantifier
    ratio = "".join(
        f"{name} {size:.4g}, " for name, size in (("ratio", q.ratio), ("count", q.count)) if size is not None
    )
    yield f"{q.text} = {q.value:.4g}" + ("" if q.low is None else f" ({ratio}thresholds {q.low:g} and {q.high:g})")
    members = [
        f"{m.constant} {m.counts:.3g}"
        + (f" of {m.condition:.3g}" if q.low is not None and q.count is None else "")
        + " (inferred)" * (not m.observed)
        for m in q.members
    ]
    if members:
        yield f"  counting {', '.join(members)}" + f", and {q.more_members:,} more" * (q.more_members > 0)


def _place(rule: GroundRule) -> str:
    return "" if rule.line is None else f"line {rule.line}: "
