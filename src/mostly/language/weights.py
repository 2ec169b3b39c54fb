"""Rules with other weights."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real

from mostly.errors import MostlyError
from mostly.language.syntax import Logic, Rule


def reweighted_rules(written: Sequence[Rule], logic: Logic, weights: Mapping[int, float]) -> tuple[Rule, ...]:
    """`weights` is the user's, by rule number from 1."""
    rules = list(written)
    if not isinstance(weights, Mapping):
        raise MostlyError("the weights must be a dict", remedy="Number the rules from 1, as in weights={2: 0.5}.")
    for number, weight in weights.items():
        rule = rules[rule_index(number, len(rules))]
        if rule.hard:
            raise MostlyError(f"rule {number} is hard, so it has no weight", rule.span, "Give it one in the model.")
        if not isinstance(weight, Real) or not math.isfinite(weight) or (logic == "soft" and weight < 0):
            remedy = "Use a finite number of at least 0." if logic == "soft" else "Use a finite number."
            raise MostlyError(f"rule {number} cannot have the weight {weight!r}", rule.span, remedy)
        rules[number - 1] = replace(rule, weight=float(weight))
    return tuple(rules)


def rule_index(number: object, count: int) -> int:
    """From the user's number of one of `count` rules, which starts at 1."""
    if isinstance(number, bool) or not isinstance(number, Integral) or not 1 <= int(number) <= count:
        raise MostlyError(f"there is no rule {number!r}", remedy=f"Number the rules from 1 to {count}.")
    return int(number) - 1
