"""The rules `P | P -> P` that keep a fuzzy model's most probable worlds Boolean.

Such a rule costs its weight times the atom's distance to the nearer of 0 and 1. If the weight exceeds the steepest
slope of the other costs in that atom, then rounding the atom always pays, and no other world can be most probable.
"""

import math
from collections import defaultdict

from mostly.language import syntax as s
from mostly.language.clauses import rename_apart
from mostly.language.properties import general_atom
from mostly.language.rule_checks import MAGNITUDE_LIMIT
from mostly.language.schema import Schema
from mostly.language.sorts import infer_sorts
from mostly.translation.extent import Extent


def crispifying_rules(schema: Schema, extent: Extent | None) -> tuple[list[s.Rule], str]:
    """One rule a predicate, and a caveat if their weights depend on the data."""
    slopes = _slopes(schema, extent)
    rules = []
    for name, predicate in schema.base_predicates.items():
        if predicate.real or name.lower() in schema.weight_predicates:
            continue
        atom = general_atom(name, predicate.arity, None)
        weight = 2 * slopes[name] + 1  # Any margin would do, but a wide one outlasts a solver's tolerance.
        rules.append(s.Rule(s.Implies(s.Or((atom, atom)), atom), weight if weight <= MAGNITUDE_LIMIT else None))
    sized = extent is not None and slopes != _slopes(schema, None)
    return rules, " The new weights suffice for types of up to the present sizes." if sized else ""


def _slopes(schema: Schema, extent: Extent | None) -> dict[str, float]:
    """For each predicate, a bound on the cost's slope in one atom; infinite where rounding may break a hard rule.

    Connectives, minima, maxima and means move by no more than the sum of their inputs' moves, and a square at most
    doubles that. A soft quantifier can jump.
    """
    sorts = infer_sorts(schema)
    slopes = defaultdict(float, {name: math.inf for name, each in schema.predicates.items() if each.properties})
    for rule in schema.theory.rules:
        if rule.weight is None or rule.hard or rule.weight_atom or isinstance(rule.formula, s.Arithmetic):
            slopes.update((atom.predicate, math.inf) for atom in s.atoms_in(rule.formula))
            continue
        formula = rename_apart(rule.formula)
        ranges = sorts.of_variables(s.atoms_in(formula))
        for atom in s.atoms_in(formula):
            others = [ranges[name] for name in s.free_variables(formula) if name not in s.free_variables(atom)]
            groundings = math.prod(len(extent.shared_by(each)) if extent else math.inf for each in others)
            slopes[atom.predicate] += rule.weight and abs(rule.weight) * rule.exponent * groundings
        soft = (node for node in s.walk(formula) if isinstance(node, s.SoftQuantified))
        slopes.update((atom.predicate, math.inf) for node in soft for atom in s.atoms_in(node))
    return {name: slopes[name] for name in schema.predicates}
