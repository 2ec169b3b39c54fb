"""Ground rules the way Java PSL shows them: with their observed atoms, which the ground program folds away."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mostly.errors import MostlyError
from mostly.grounding.arithmetic import LinearRule, summed_atoms, summed_over
from mostly.grounding.assignments import Assignments
from mostly.grounding.database import Database
from mostly.grounding.engine import Engine
from mostly.grounding.evidence import Evidence
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.instance import Instance
from mostly.grounding.joiner import Joiner
from mostly.grounding.nodes import ROUNDING
from mostly.grounding.relation import Relation, group_rows
from mostly.grounding.review import drop_broken_constraints
from mostly.grounding.rows import RuleOptions
from mostly.language import syntax as s
from mostly.language.clauses import as_clause, signed_atoms
from mostly.program.arrays import Floats, Mask
from mostly.program.hinges import Hinges

CLAUSE = "|"


@dataclass(frozen=True)
class GroundAtoms:
    """What one atom of a rule becomes in all of its ground rules."""

    predicate: str
    atoms: Relation
    """Only the arguments count."""
    owner: NDArray[np.integer]
    coefficient: Floats
    """In a clause, 1 for a plain atom and -1 for a negated one."""


@dataclass(frozen=True)
class GroundRules:
    """Those of one rule. Each says `sum of its terms <operator> constant`, or is a clause."""

    number: int
    rule: s.Rule
    terms: list[GroundAtoms]
    constant: Floats
    sides: dict[str, Mask]
    """For each operator, the ground rules that have it. A weighted equality is two inequalities."""
    rows: Hinges

    def distances(self, operator: str, values: Floats) -> Floats:
        levels = self.rows.levels(values)
        if operator == "=":
            return np.abs(levels)
        return np.maximum(-levels if operator == ">=" and len(self.sides) == 2 else levels, 0.0)


def require_java_forms(rules: tuple[s.Rule, ...]) -> None:
    for rule in rules:
        literals = () if isinstance(rule.formula, s.Arithmetic) else as_clause(rule.formula)
        beyond = (each.formula for each in literals if not isinstance(each.formula, s.Atom | s.Compare))
        if first := rule.weight_atom or next(beyond, None):
            message = "Java PSL's listing of ground rules has no form for this"
            raise MostlyError(message, first.span or rule.span, "Export them with `mostly ground --out DIR`.")


def ground_rules(instance: Instance, workers: int) -> list[GroundRules]:
    require_java_forms(instance.schema.theory.rules)
    with Engine(workers) as engine:
        database = instance.database(engine)
        grounding = drop_broken_constraints(ground(instance, workers, assignments=True, database=database, merge=False))
        return [
            _of_rule(grounding, number, database) for number in np.flatnonzero(np.diff(grounding.first_row)).tolist()
        ]


def _of_rule(grounding: Grounding, number: int, database: Database) -> GroundRules:
    rule = grounding.rules[number]
    rows = grounding.program.rows.between(*grounding.first_row[number : number + 2])
    formula = rule.formula
    context = Assignments(len(rows), grounding.assignments[number])
    every = np.ones(len(rows), bool)
    if not isinstance(formula, s.Arithmetic):
        terms = list(_literals(formula, context, grounding.evidence))
        return GroundRules(number, rule, terms, np.zeros(len(rows)), {CLAUSE: every}, rows)
    joiner = Joiner(database, formula, rule.span)
    terms, constant = _Summands(formula, joiner, RuleOptions(s.Rule(formula))).spelled_out(context)
    low, high = rows.unit_span()
    is_split = formula.relation == "=" and not rule.hard
    sides = {">=": low < -ROUNDING, "<=": high > ROUNDING} if is_split else {str(formula.relation): every}
    return GroundRules(number, rule, terms, constant, sides, rows)


def _literals(formula: s.Formula, context: Assignments, evidence: Evidence) -> Iterator[GroundAtoms]:
    for atom, positive in dict.fromkeys(signed_atoms(as_clause(formula))):
        signs = np.full(context.size, 1.0 if positive else -1.0)
        yield GroundAtoms(atom.predicate, context.atoms(atom, evidence), np.arange(context.size), signs)


class _Summands(LinearRule):
    """The grounder's own reading of sums, filters and counts."""

    def spelled_out(self, context: Assignments) -> tuple[list[GroundAtoms], Floats]:
        """With the atoms on the left and the constant on the right."""
        summed = {atom: self._members(atom, context) for atom in self._atoms if summed_over(atom)}
        terms = []
        constant = np.zeros(context.size)
        for side, summand in self._summands:
            factor = side * self._coefficient(summand.coefficient, summed, context, np.ones(context.size, bool))
            if summand.atom is None:
                constant -= factor
                continue
            plain, found, passes = summed_atoms(self._rule, summand.atom, self._joiner, context)
            atoms = found.atoms(plain, self._evidence).take(passes)
            owner = found.owner[passes]
            order = group_rows([owner, *atoms.arguments], len(atoms))[0]  # A join promises no order.
            terms.append(GroundAtoms(plain.predicate, atoms.take(order), owner[order], factor[owner[order]]))
        return terms, constant
