"""From the mass of a ground program to the partition function of its model."""

import math
from collections import defaultdict
from collections.abc import Hashable
from functools import cache

from mostly.errors import MostlyError
from mostly.grounding.assignments import leaves_of
from mostly.grounding.engine import Engine
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.guards import Listed
from mostly.grounding.joiner import Joiner
from mostly.language.clauses import whole_formula
from mostly.language.nodes import shape_of
from mostly.language.syntax import Arithmetic, Atom, Rule, free_variables
from mostly.program.program import Program

_SPARE_ROWS = 5_000_000


def total_weight(grounding: Grounding) -> float:
    """The weight of all groundings of the weighted logical rules, whatever the evidence makes of them."""
    alike: dict[Hashable, list[Rule]] = defaultdict(list)
    for number, rule in enumerate(grounding.rules):
        if not (rule.weight is None or rule.hard or isinstance(rule.formula, Arithmetic)):
            alike[number if rule.weight_atom else shape_of(rule.formula)].append(rule)
    total = 0.0
    with Engine(1) as engine:
        database = grounding.instance.database(engine)
        for rules in alike.values():
            formula = whole_formula(rules[0])
            atom = rules[0].weight_atom
            joiner = Joiner(database, formula, rules[0].span)
            given = free_variables(atom) if atom else ()
            factors = joiner.find(((Listed(atom),),), given, [atom]).leaves[atom].shift.sum() if atom else 1.0
            size = joiner.domain_size([name for name in free_variables(formula) if name not in given])
            total += math.fsum(rule.weight or 0.0 for rule in rules) * factors * size
    return float(total)


def complete_program(grounding: Grounding, workers: int) -> tuple[Program, list[int]] | None:
    """Some rules with their groundings that mention no target too, and their numbers; None if those are too many.

    The other weighted rules have no such grounding, since they read a predicate whose every atom is a target.
    """
    instance, program = grounding.instance, grounding.program

    @cache
    def is_all_targets(predicate: str) -> bool:
        is_open = predicate in instance.evidence.open and bool(instance.evidence.relations[predicate].target.all())
        return is_open and instance.domains.lists_every_atom(predicate)

    def has_target(rule: Rule) -> bool:
        leaves = () if isinstance(rule.formula, Arithmetic) else leaves_of([rule.formula])
        return any(isinstance(leaf, Atom) and is_all_targets(leaf.predicate) for leaf in leaves)

    numbers = [number for number, rule in enumerate(grounding.rules) if not (rule.hard or has_target(rule))]
    rules = [grounding.rules[number] for number in numbers]
    most_rows = _SPARE_ROWS + 4 * (len(program.rows) + len(program.graph.child))
    try:
        return ground(instance, workers, rules=rules, complete=True, most_rows=most_rows).program, numbers
    except MostlyError:  # running out of time too: the marginals are known, and need not be lost for this
        return None
