"""Weights from data: `2 * Score(A, B): Same(A, B)`."""

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.database import Database
from mostly.language.rule_checks import MAGNITUDE_LIMIT
from mostly.language.syntax import Rule
from mostly.program.arrays import Floats


def require_closed(rule: Rule, database: Database) -> None:
    atom = rule.weight_atom
    if atom and (atom.predicate in database.evidence.open or database.has_targets(atom.predicate)):
        message = f"a weight cannot come from {atom.predicate}, because that predicate has targets"
        raise MostlyError(message, atom.span, "Use a fully observed predicate, or move this one into the formula.")


def check_factors(factor: Floats, rule: Rule, database: Database) -> None:
    """`factor` holds the values of the weight's atom in the rule's rows."""
    assert rule.weight_atom and rule.weight is not None
    evidence = database.evidence
    name = rule.weight_atom.predicate
    span = rule.weight_atom.span

    def refusal(value: float, what: str, remedy: str) -> MostlyError:
        relation = evidence.relations[name]
        rows = np.flatnonzero(relation.value == value)
        atom = evidence.name(name, relation, rows[0]) if len(rows) else name
        return MostlyError(f"{atom} is {value:g}, which makes this weight {what}", span, remedy)

    if database.schema.theory.logic == "soft" and factor.min(initial=0.0) < 0:
        remedy = f"Keep {name} at least 0 and give the opposite rule its own weights, or choose `logic fuzzy`."
        raise refusal(factor.min(), "negative, and soft logic does not accept that", remedy)
    if np.abs(factor).max(initial=0.0) > MAGNITUDE_LIMIT / max(abs(rule.weight), 1.0):
        raise refusal(factor[np.abs(factor).argmax()], "too large", "Keep weights between -1e30 and 1e30.")
