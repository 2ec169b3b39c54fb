"""Giving ground rules a multiplier: a count of equal ground rules, a weight from the data, or both.

Each distinct (rule, count, factor) becomes a penalty. Their numbering belongs to one program, so the rows of several
programs are put together by `join_rows`.
"""

from dataclasses import replace

import numpy as np

from mostly.program.arrays import Floats, Ints, Offsets
from mostly.program.hinges import Hinges, Multipliers, Penalties
from mostly.program.program import Program


def with_multipliers(rows: Hinges, penalties: Penalties, count: Floats, factor: Floats) -> tuple[Hinges, Penalties]:
    """Row i stands for `count[i]` ground rules, each with `factor[i]` times its rule's weight, which is not 0."""
    penalty, penalties = _numbered(penalties, penalties.rule_of(rows.rule), count, factor)
    return replace(rows, rule=penalty), penalties


def join_rows(parts: list[tuple[Hinges, Penalties]]) -> tuple[Hinges, Penalties]:
    """The rows of programs with the same rules, in order, at the weights of the first."""
    first = parts[0][1]
    whole = Hinges.join([rows for rows, _ in parts])
    if all(penalties.multipliers is None for _, penalties in parts):
        return whole, first
    rule = np.concatenate([penalties.rule_of(rows.rule) for rows, penalties in parts])
    count = np.concatenate([penalties.count_of(rows.rule) for rows, penalties in parts])
    factor = np.concatenate([penalties.factor_of(rows.rule) for rows, penalties in parts])
    penalty, penalties = _numbered(first, rule, count, factor)
    return replace(whole, rule=penalty), penalties


def count_ground_rules(program: Program, first_row: Offsets) -> Offsets:
    """(rules,) How many ground rules the rows stand for. They come rule by rule, from `first_row`."""
    penalties = program.penalties
    penalty = program.rows.rule
    if penalties.multipliers is None:
        return np.diff(first_row)
    return np.bincount(penalties.rule_of(penalty), penalties.count_of(penalty), penalties.rules).astype(np.int64)


def _numbered(penalties: Penalties, rule: Ints, count: Floats, factor: Floats) -> tuple[Ints, Penalties]:
    """The penalty of each (rule, count, factor), and the table of penalties."""
    rules = penalties.rules
    own = Penalties(penalties.weight[:rules], penalties.squared[:rules], penalties.two_sided[:rules])
    order = np.flatnonzero((count != 1) | (factor != 1))
    if not len(order):
        return rule, own
    order = order[np.lexsort((factor[order], count[order], rule[order]))]
    differs = (np.diff(rule[order]) != 0) | (np.diff(count[order]) != 0) | (np.diff(factor[order]) != 0)
    is_first = np.append(True, differs)
    penalty = rule.astype(np.int32)
    penalty[order] = rules - 1 + np.cumsum(is_first)
    first = order[is_first]
    source = np.append(np.arange(rules), rule[first]).astype(np.int32)
    table = Multipliers(
        rules, source, np.append(np.ones(rules), count[first]), np.append(np.ones(rules), factor[first])
    )
    return penalty, Penalties(own.weight, own.squared[source], own.two_sided[source], table).reweighed(own.weight)
