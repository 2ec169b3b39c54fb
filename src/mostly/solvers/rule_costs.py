"""A world's cost, rule by rule, in one pass and without an array the size of the rows."""

import numpy as np

from mostly.program.arrays import Floats, sum_by
from mostly.program.hinges import KernelPenalties, hinge_distance, hinge_loss
from mostly.program.program import Program
from mostly.program.sparse import KernelRows, row_level
from mostly.solvers.native import native


def rule_costs(program: Program, values: Floats, slack: float) -> tuple[Floats, Floats]:
    """For each rule, how many of its ground rules have a distance of at most `slack`, and what they all cost."""
    if len(program.graph):
        from mostly.solvers.graph import evaluate

        values = evaluate(program, values)
    penalties = program.penalties
    rules = penalties.for_kernel()._replace(weight=np.where(penalties.hard, 0.0, penalties.weight))
    satisfied, costs = np.zeros((2, len(penalties)))
    _add_costs(program.rows.for_kernel(len(values)), rules, np.array(values), satisfied, costs, slack)
    each = np.arange(len(penalties), dtype=np.int32)
    rule = penalties.rule_of(each)
    return sum_by(rule, satisfied * penalties.count_of(each), penalties.rules), sum_by(rule, costs, penalties.rules)


@native
def _add_costs(
    rows: KernelRows, rules: KernelPenalties, values: Floats, satisfied: Floats, costs: Floats, slack: float
) -> None:
    for row in range(len(rows.rule)):
        rule = rows.rule[row]
        distance = hinge_distance(row_level(rows, row, values), rules.two_sided[rule])
        satisfied[rule] += distance <= slack
        costs[rule] += rules.weight[rule] * hinge_loss(distance, rules.squared[rule])
