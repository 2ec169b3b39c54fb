"""From the mass of a ground program to the partition function of its model."""

import math

from mostly.errors import MostlyError
from mostly.grounding.database import Domains
from mostly.grounding.grounder import Grounding, ground
from mostly.language.clauses import rename_apart
from mostly.language.syntax import Arithmetic, atoms_in, free_variables
from mostly.program.program import Program

_SPARE_ROWS = 5_000_000


def total_weight(grounding: Grounding) -> float:
    """The weight of all groundings of the weighted logical rules, whatever the evidence makes of them."""
    instance = grounding.instance
    domains, total = Domains(instance.schema, instance.sorts, instance.evidence), 0.0
    for rule in grounding.rules:
        if rule.weight is not None and not rule.hard and not isinstance(rule.formula, Arithmetic):
            sorts = instance.sorts.of_variables(atoms_in(rename_apart(rule.formula)))
            total += rule.weight * math.prod(len(domains.shared_by(sorts[n])) for n in free_variables(rule.formula))
    return total


def complete_program(grounding: Grounding, workers: int) -> Program | None:
    """The weighted rules with their groundings that mention no target too, or None if those are too many."""
    rules, program = [rule for rule in grounding.rules if not rule.hard], grounding.program
    most_rows = _SPARE_ROWS + 4 * (len(program.rows) + len(program.graph.child))
    try:
        return ground(grounding.instance, workers, rules=rules, complete=True, most_rows=most_rows).program
    except MostlyError:
        return None
