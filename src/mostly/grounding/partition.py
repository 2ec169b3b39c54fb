"""From the mass of a ground program to the partition function of its model."""

from mostly.errors import MostlyError
from mostly.grounding.assignments import Joiner
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.guards import Listed
from mostly.language.clauses import whole_formula
from mostly.language.syntax import Arithmetic, free_variables
from mostly.program.program import Program

_SPARE_ROWS = 5_000_000


def total_weight(grounding: Grounding) -> float:
    """The weight of all groundings of the weighted logical rules, whatever the evidence makes of them."""
    instance = grounding.instance
    total = 0.0
    with Engine(1) as engine:
        database = Database(engine, instance.schema, instance.sorts, instance.evidence)
        for rule in grounding.rules:
            if rule.weight is None or rule.hard or isinstance(rule.formula, Arithmetic):
                continue
            formula, atom = whole_formula(rule), rule.weight_atom
            joiner = Joiner(database, formula, rule.span)
            given = free_variables(atom) if atom else ()
            factors = joiner.find(((Listed(atom),),), given, [atom]).leaves[atom].shift.sum() if atom else 1.0
            total += rule.weight * factors * joiner.domain_size([n for n in free_variables(formula) if n not in given])
    return float(total)


def complete_program(grounding: Grounding, workers: int) -> Program | None:
    """The weighted rules with their groundings that mention no target too, or None if those are too many."""
    rules, program = [rule for rule in grounding.rules if not rule.hard], grounding.program
    most_rows = _SPARE_ROWS + 4 * (len(program.rows) + len(program.graph.child))
    try:
        return ground(grounding.instance, workers, rules=rules, complete=True, most_rows=most_rows).program
    except MostlyError:
        return None
