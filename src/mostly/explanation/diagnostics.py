"""How each rule fares in an answer."""

from typing import Any

import numpy as np

from mostly.grounding.grounder import Grounding
from mostly.language.printer import format_rule
from mostly.program.arrays import Floats
from mostly.program.multipliers import count_ground_rules
from mostly.solvers.rule_costs import rule_costs

SATISFIED = 1e-3
"""A ground rule counts as satisfied within this distance, since a continuous answer is only so close to the optimum."""


def describe_rules(grounding: Grounding, values: Floats | None = None) -> list[dict[str, Any]]:
    """One record a rule. The figures that depend on a world are None without `values`."""
    totals = None if values is None else rule_costs(grounding.program, values, SATISFIED)
    return rule_records(grounding, count_ground_rules(grounding.program, grounding.first_row).tolist(), totals)


def rule_records(grounding: Grounding, counts: list[int], totals: tuple[Floats, Floats] | None) -> list[dict[str, Any]]:
    """From each rule's number of ground rules and, for a world, how many of them it satisfies and what they cost."""
    records: list[dict[str, Any]] = [
        {
            "rule": format_rule(rule),
            "line": rule.span and rule.span.line,
            "weight": None if rule.hard else rule.weight,
            "ground_rules": count,
            "estimated_ground_rules": None,
            "satisfied": None,
            "cost": None,
            "share": None,
            "seconds": seconds,
        }
        for rule, count, seconds in zip(grounding.rules, counts, grounding.seconds, strict=True)
    ]
    for number, estimate in grounding.deferred.items():
        records[number]["estimated_ground_rules"] = max(round(float(f"{estimate:.2g}")), counts[number])
    if totals is not None:
        satisfied, costs = totals
        whole = np.abs(costs).sum()
        for record, count, held, cost in zip(records, counts, satisfied.tolist(), costs.tolist(), strict=True):
            groundings = record["estimated_ground_rules"] or count  # those that were never ground are satisfied
            record |= {"satisfied": (held + groundings - count) / groundings if groundings else None, "cost": cost}
            record["share"] = float(abs(cost) / whole) if whole else 0.0
    return records
