"""Finding the groundings of a rule that a point violates, without listing the others.

The point's values take the targets' place in the evidence. The rule's own join then meets only the atoms above 0, and
keeps the assignments whose level is above 0. Compound literals count as false, which can only find more.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mostly.grounding.array_joins import ArrayJoin
from mostly.grounding.assignments import assignment_columns
from mostly.grounding.database import Database, first_atoms
from mostly.grounding.engine import Columns
from mostly.grounding.evidence import Evidence
from mostly.grounding.guards import Among, Guard, Listed, Test
from mostly.grounding.instance import Instance
from mostly.grounding.joiner import Joiner
from mostly.grounding.joins import Join, plan_join
from mostly.grounding.limits import is_reliable
from mostly.grounding.nodes import ROUNDING
from mostly.grounding.rows import RuleOptions
from mostly.grounding.selection import Selection
from mostly.language.clauses import as_clause, signed_atoms, whole_formula
from mostly.language.nodes import all_nodes
from mostly.language.syntax import (
    Arithmetic,
    Atom,
    Mean,
    Number,
    Operation,
    Rule,
    SumVariable,
    atoms_in,
    free_variables,
)
from mostly.program.arrays import Floats, Mask

MOST_JOINED = 4e9
"""The assignments that one search may pass through: a minute or so."""

MOST_VIOLATED = 1e8
"""A point that violates more groundings than this is too far from the optimum for them to be added in rounds."""


def is_separable(rule: Rule, size: float, instance: Instance) -> bool:
    """Whether the groundings that a point satisfies cost nothing, and a join can leave them out.

    `size` estimates all the groundings.
    """
    formula = rule.formula
    evidence = instance.evidence
    logic = instance.schema.theory.logic
    if logic == "fuzzy" or (rule.weight or 0.0) < 0 or not free_variables(formula):
        return False
    if any(atom.predicate in evidence.functions for atom in atoms_in(whole_formula(rule))):
        return False
    if rule.weight_atom and (evidence.relations[rule.weight_atom.predicate].value < 0).any():
        return False
    if any(isinstance(node, SumVariable | Operation | Mean) for node in all_nodes(formula)):
        return False  # a mean would change with the point
    if isinstance(formula, Arithmetic):
        return formula.relation != "="
    atoms = signed_atoms(as_clause(formula))
    signs = {positive for atom, positive in atoms if atom.predicate in evidence.open}
    if False in signs:
        return True
    # Without a target in its body, the rule is violated wherever the targets are 0, as most usually are.
    has_body = logic == "soft" or not all(positive for _, positive in atoms)
    return bool(signs) and has_body and size <= MOST_VIOLATED


def evidence_at(evidence: Evidence, values: Floats) -> Evidence:
    """With every target observed at its value."""
    relations = dict(evidence.relations)
    for name, first in first_atoms(evidence).items():
        relation = relations[name]
        if count := int(np.count_nonzero(relation.target)):
            relations[name] = replace(
                relation.filled(values[first : first + count]), target=np.zeros(len(relation), bool)
            )
    return replace(evidence, relations=relations)


class _Inequality:
    """What `Selection` is to a clause, for an arithmetic rule without sums."""

    def __init__(self, rule: Arithmetic, joiner: Joiner) -> None:
        self._joiner = joiner
        self.variables = free_variables(rule)
        self.constant = 0.0
        self.terms: dict[Atom, float] = {}
        direction = -1.0 if rule.relation == ">=" else 1.0
        for sign, summands in ((direction, rule.left), (-direction, rule.right)):
            for each in summands:
                assert isinstance(each.coefficient, Number)
                factor = sign * each.coefficient.value
                if each.atom is None:
                    self.constant += factor
                else:
                    self.terms[each.atom] = self.terms.get(each.atom, 0.0) + factor
        self.guard: Guard = ((*map(Listed, self.terms), *(Test(each, True) for each in rule.comparisons)),)

    def plan(self, guard: Guard, shown: Sequence[str]) -> tuple[Join, dict[str, str]]:
        join = plan_join(self._joiner.database, self._joiner.sorts, guard, self.variables, typed=False)
        terms = "".join(f" + {factor!r}::DOUBLE * {join.value(atom)}" for atom, factor in self.terms.items())
        level = f"({self.constant!r}::DOUBLE{terms})"
        join.where(f"{level} > {ROUNDING}")
        highest = self.constant + sum(max(factor, 0.0) for factor in self.terms.values())
        for atom, factor in self.terms.items():
            if factor >= highest:  # with this atom at 0, the rule holds
                join.where(f"{join.value(atom)} > 0")
        return join, {"level": level} | assignment_columns(join, shown, ())

    def narrow(self, join: ArrayJoin, shown: Sequence[str]) -> tuple[Columns, Mask]:
        terms = (factor * join.value(atom) for atom, factor in self.terms.items())
        return {}, sum(terms, np.full(len(join), self.constant)) > ROUNDING


class Separation:
    """Of one rule, in a database whose evidence holds the point. `size` estimates all its groundings."""

    def __init__(self, rule: Rule, size: float, instance: Instance, database: Database) -> None:
        self._size = size
        self._soft = instance.schema.theory.logic == "soft"
        self._selection: Selection | _Inequality
        formula = whole_formula(rule)
        self._joiner = Joiner(database, formula, rule.span)
        if isinstance(formula, Arithmetic):
            self._selection = _Inequality(formula, self._joiner)
            rising = {atom: factor for atom, factor in self._selection.terms.items() if factor > 0}
            constant = self._selection.constant
        else:
            options = RuleOptions(rule, complete=True, conventions=instance.conventions)
            self._selection = Selection(formula, self._joiner, options)
            rising = {atom: 1.0 for atom, positive in self._selection.atoms if not positive}
            constant = 1.0 - len(rising)
        self._typed = not (self._soft or isinstance(formula, Arithmetic))
        # A level above 0 needs one of the rising atoms above this, which keeps the join sparse among small values.
        self._least = -constant / sum(rising.values()) if self._soft and constant < 0 and rising else 0.0
        self._rising = list(rising) if self._least else []

    def check_size(self) -> None:
        """Refuse, from a sample, a search that would take too long or find too much."""
        if self._size > MOST_VIOLATED and (joined := self._estimate(self._joined)) > MOST_VIOLATED:
            violated = self._estimate(lambda join: self._selection.narrow(join, ()))
            if joined > MOST_JOINED or violated > MOST_VIOLATED:
                raise self._joiner.budget.refusal(self._size, self._joiner.span)

    def violated(self, known: Among | None, most: int) -> tuple[Among, bool]:
        """The `most` worst assignments besides the `known` ones, and whether those are all."""
        variables = self._selection.variables
        engine = self._joiner.database.engine
        names = [f"variable{n}" for n in range(len(variables))]
        query = f"SELECT {', '.join(names)} FROM ({' UNION ALL '.join(self._queries(names))})"
        tables: dict[str, Columns] = {}
        if known:
            tables["known"] = dict(zip(names, known.columns_of(variables), strict=True))
            query += f" ANTI JOIN known USING ({', '.join(names)})"
        found = engine.fetch(f"{query} LIMIT {most + 1}", **tables)
        complete = len(found[names[0]]) <= most
        if not complete:
            # The hash spreads equal levels over all constants, so that one round constrains them all.
            found = engine.fetch(f"{query} ORDER BY level DESC, hash({', '.join(names)}) LIMIT {most}", **tables)
        return Among(tuple(variables), tuple(found[name] for name in names), len(found[names[0]])), complete

    def _queries(self, names: Sequence[str]) -> list[str]:
        """One for each rising atom that may be the first above the threshold."""
        queries = []
        for place in range(max(1, len(self._rising))):
            join, columns = self._selection.plan(self._selection.guard, self._selection.variables)
            for earlier, atom in enumerate(self._rising[: place + 1]):
                join.where(f"{join.value(atom)} {'>' if earlier == place else '<='} {self._least!r}::DOUBLE")
            queries.append(join.select({name: columns[name] for name in ("level", *names)}))
        return queries

    def _joined(self, join: ArrayJoin) -> tuple[Columns, Mask]:
        above = [join.value(atom) > self._least for atom in self._rising]
        return {}, np.any(above, axis=0) if above else np.ones(len(join), bool)

    def _estimate(self, narrow: Callable[[ArrayJoin], tuple[Columns, Mask]]) -> float:
        """0 where the sample has met too few to tell."""
        selection = self._selection
        sample = self._joiner.sample(selection.guard, selection.variables, None, narrow, typed=self._typed)
        return float(sample[1].sum()) if sample and is_reliable(sample[1]) else 0.0
