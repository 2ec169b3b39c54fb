"""A world's cost, rule by rule, in one pass and without an array the size of the rows."""

import numpy as np

from mostly.program.arrays import Floats
from mostly.program.program import Program
from mostly.solvers.convex.problem import Rows, Rules, rows_of, span
from mostly.solvers.native import native


def tally_rules(program: Program, values: Floats, slack: float) -> tuple[Floats, Floats]:
    """For each rule, how many of its rows have a distance of at most `slack`, and what its rows cost."""
    if len(program.graph):
        from mostly.solvers.graph import evaluate

        values = evaluate(program, values)
    penalties = program.penalties
    rules = Rules(np.where(penalties.hard, 0.0, penalties.weight), penalties.squared, penalties.two_sided)
    satisfied, costs = np.zeros((2, len(penalties)))
    _tally(rows_of(program.rows, len(values), 0, len(penalties)), rules, np.array(values), satisfied, costs, slack)
    return satisfied, costs


@native
def _tally(rows: Rows, rules: Rules, values: Floats, satisfied: Floats, costs: Floats, slack: float) -> None:
    for row in range(len(rows.rule)):
        level, rule = rows.offset[row], rows.rule[row]
        for k in span(rows.start, row):
            level += rows.coefficient[k] * values[rows.atom[k]]
        distance = abs(level) if rules.two_sided[rule] else max(level, 0.0)
        satisfied[rule] += distance <= slack
        costs[rule] += rules.weight[rule] * distance * (distance if rules.squared[rule] else 1.0)
