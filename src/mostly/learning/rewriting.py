"""Learned numbers put into the user's own text, which is otherwise left as it is."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mostly.language.parser import parse
from mostly.language.printer import format_number, format_statement
from mostly.language.schema import Schema, analyse
from mostly.language.syntax import QuantifierDeclaration, SoftQuantified, Target, Theory, walk

_Edit = tuple[int, int, str]
_Pair = Sequence[float]


def rewritten(text: str, weights: Sequence[float], thresholds: Sequence[_Pair] | None = None) -> str:
    """`weights` go by rule and `thresholds` by quantifier expression, both in the order written."""
    schema = analyse(parse(text))
    edits = [
        (rule.weight_span.start, rule.weight_span.end, format_number(weight))
        for rule, weight in zip(schema.theory.rules, weights, strict=False)
        if rule.weight_span and not rule.hard and weight != rule.weight
    ]
    if thresholds is not None:
        edits += _threshold_edits(text, schema, thresholds)
    pieces: list[str] = []
    done = 0
    for start, end, new in sorted(edits, key=lambda edit: edit[:2]):
        pieces += text[done:start], new
        done = end
    return "".join(pieces) + text[done:]


def with_rule_weights(theory: Theory, weights: Sequence[float | None]) -> Theory:
    """The first rules with these weights."""
    remaining = iter(weights)
    return theory.with_rules(replace(rule, weight=next(remaining, rule.weight)) for rule in theory.rules)


def _threshold_edits(text: str, schema: Schema, thresholds: Sequence[_Pair]) -> Iterator[_Edit]:
    """A declaration that one expression has to itself is changed in place; others get a copy above their rule."""
    formulas = [rule.formula for rule in schema.theory.rules]
    formulas += [target.condition for target in schema.theory.select(Target) if target.condition]
    uses = Counter(node.quantifier for each in formulas for node in walk(each) if isinstance(node, SoftQuantified))
    taken = {name.lower() for name in (*schema.quantifiers, *schema.predicates)}
    newline = "\r\n" if "\r\n" in text else "\n"
    pairs = iter(thresholds)
    numbers = {declared.name: itertools.count(1) for declared in schema.quantifiers.values()}
    for rule in schema.theory.rules:
        for node in walk(rule.formula):
            if not isinstance(node, SoftQuantified):
                continue
            assert node.span and rule.span
            low, high = next(pairs)
            declared = schema.quantifiers[node.quantifier]
            if declared.span and uses[node.quantifier] == 1:
                yield _changed_in_place(declared, low, high)
                continue
            name = _new_name(declared.name, numbers[declared.name], taken)
            line = format_statement(replace(declared, name=name, low=low, high=high))
            yield rule.span.start, rule.span.start, line + newline + _indent(text, rule.span.start)
            yield node.span.start, node.span.start + len(node.quantifier), name


def _changed_in_place(declared: QuantifierDeclaration, low: float, high: float) -> _Edit:
    assert declared.span
    return declared.span.start, declared.span.end, format_statement(replace(declared, low=low, high=high))


def _new_name(stem: str, numbers: Iterator[int], taken: set[str]) -> str:
    return next(name for number in numbers if (name := f"{stem}_{number}").lower() not in taken)


def _indent(text: str, position: int) -> str:
    before = text[text.rfind("\n", 0, position) + 1 : position]
    return before if re.fullmatch(r"[ \t]*", before) else ""
