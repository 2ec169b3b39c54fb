"""Which groundings of a logical rule can matter, and the columns that describe them, in SQL and over arrays.

The columns are `level`, the row's level when all its targets are 0; `atom0, atom1, ...`, the literals' targets;
`unlisted`, the place in `required` of an atom that has no value, or -1; `factor`, the value of the weight's atom if
there is one; and those of `assignment_columns`.
"""

from collections.abc import Sequence

import numpy as np

from mostly.grounding.array_joins import ArrayJoin
from mostly.grounding.assignments import array_columns, assignment_columns, leaves_of
from mostly.grounding.counting import sparse_support
from mostly.grounding.engine import Columns
from mostly.grounding.formulas import FormulaGrounder
from mostly.grounding.guards import (
    ALWAYS,
    Guard,
    Listed,
    Possible,
    Test,
    all_of,
    any_of,
    guard_of,
    is_sparse,
    repeats_rows,
    with_zeros,
)
from mostly.grounding.joiner import Joiner
from mostly.grounding.joins import Join, plan_join
from mostly.grounding.nodes import ROUNDING
from mostly.grounding.rows import NEGLIGIBLE, Match, Matches, RuleOptions
from mostly.grounding.weights import require_closed
from mostly.language.clauses import as_clause, as_written, signed_atoms, split_weight
from mostly.language.syntax import (
    Atom,
    Compare,
    Formula,
    Mean,
    Number,
    SoftQuantified,
    atoms_in,
    children,
    free_variables,
)
from mostly.program.arrays import Mask


class Selection:
    """A rule's literals, sorted by how they are grounded: the join takes all but the compound ones."""

    def __init__(self, formula: Formula, joiner: Joiner, options: RuleOptions) -> None:
        self.formula = formula
        self.joiner = joiner
        self.options = options
        self._evidence = joiner.database.evidence
        self.soft = joiner.database.schema.theory.logic == "soft"
        require_closed(options.rule, joiner.database)
        self.weight_atom, claim = split_weight(formula, options.rule)
        literals = as_clause(claim)
        if self.soft:  # a literal repeated verbatim counts once
            literals = tuple({as_written(each): each for each in reversed(literals)}.values())[::-1]
        self.variables = joiner.variables_of(formula)
        self.atoms = signed_atoms(literals)
        self.compound = [each for each in literals if not isinstance(each.formula, Atom | Compare | Number | Mean)]
        self.leaves = leaves_of([literal.formula for literal in self.compound])
        self._tests = [Test(each.formula, not each.positive) for each in literals if isinstance(each.formula, Compare)]
        constant = FormulaGrounder(joiner, {}).constant
        constants = [constant(each.signed) for each in literals if isinstance(each.formula, Number | Mean)]
        self._level = 1 - sum(constants) - sum(not positive for _, positive in self.atoms)
        # In soft logic an unlisted atom of an open predicate is neither observed nor a target, so it has no value.
        needs_values = self.soft and max(constants, default=0) < 1
        self.required = [
            atom for atom, positive in self.atoms if needs_values and positive and atom.predicate in self._evidence.open
        ]
        stored = not any(atom.predicate in self._evidence.functions for atom in atoms_in(formula))
        countable = stored and not (self.soft or options.rule.hard or self.weight_atom)
        self._needs_target = not (
            options.rule.hard or options.complete or any(self._may_mention(each.formula) for each in self.compound)
        )
        support = sparse_support(formula, joiner) if countable else None
        self.support = None if support is None else self._from_targets(support)
        guard = self._soft_guard() if self.soft else self.support
        guard = self._from_targets(guard_of(claim, False, joiner.database.schema)) if guard is None else guard
        equalities = tuple(test for test in self._tests if test.is_equality)
        self.guard = all_of(
            [guard, (equalities,), options.within, ((Listed(self.weight_atom),),) if self.weight_atom else ALWAYS]
        )
        """Passes every grounding that the evidence does not plainly satisfy."""

    def plan(self, guard: Guard, shown: Sequence[str]) -> tuple[Join, dict[str, str]]:
        """The join, which drops the groundings that cannot matter, and its columns with the variables `shown`."""
        join = plan_join(self.joiner.database, self.joiner.sorts, guard, self.variables, typed=not self.soft)
        for test in self._tests:
            join.where(join.test(test.comparison, test.holds))
        ids = {f"atom{n}": join.id(atom) for n, (atom, _) in enumerate(self.atoms)}
        values = [f" {'-' if positive else '+'} {join.value(atom)}" for atom, positive in self.atoms]
        level = f"({self._level!r}::DOUBLE{''.join(values)})"
        rises = [f" + ({join.id(atom)} >= 0)::INTEGER" for atom, positive in self.atoms if not positive]
        has_target = join.any_target(atom for atom, _ in self.atoms)
        matters = f"{level}{''.join(rises)} > {ROUNDING}"
        if self.options.rule.hard and not self.compound:
            matters += f" AND ({has_target} OR {level} > {NEGLIGIBLE})"
        elif self._needs_target:
            matters += f" AND {has_target}"

        unlisted = "-1"
        if self.required:
            cases = " ".join(f"WHEN {join.unlisted(atom)} THEN {n}" for n, atom in enumerate(self.required))
            missing = f"CASE {cases} ELSE -1 END"
            if self.options.conventions.drop_unlisted:
                matters += f" AND {missing} < 0"
            else:
                falls = (f"{join.value(atom)} {'< 1' if positive else '> 0'}" for atom, positive in self._unguarded())
                matters += f" OR ({missing} >= 0 AND {' AND '.join(falls)})"
                unlisted = missing
        join.where(f"({matters})")
        columns = {"level": level, "unlisted": f"({unlisted})::SMALLINT"} | ids
        if self.weight_atom:
            columns["factor"] = join.value(self.weight_atom)
            join.where(f"{columns['factor']} <> 0")
        return join, columns | assignment_columns(join, shown, self.leaves)

    def narrow(self, join: ArrayJoin, shown: Sequence[str]) -> tuple[Columns, Mask]:
        """What `plan` does in SQL: the columns of the groundings that matter, and which rows of the join those are."""
        level = np.full(len(join), float(self._level))
        rise = np.zeros(len(join))
        for atom, positive in self.atoms:
            if positive:
                level -= join.value(atom)
            else:
                level += join.value(atom)
                rise += join.id(atom) >= 0
        has_target = join.any_target(atom for atom, _ in self.atoms)
        matters = level + rise > ROUNDING
        if self.options.rule.hard and not self.compound:
            matters &= has_target | (level > NEGLIGIBLE)
        elif self._needs_target:
            matters &= has_target

        unlisted = np.full(len(join), -1, np.int32)
        for n, atom in reversed(list(enumerate(self.required))):
            unlisted[join.unlisted(atom)] = n
        if self.options.conventions.drop_unlisted:
            matters &= unlisted < 0
        elif (missing := unlisted >= 0).any():
            for atom, positive in self._unguarded():
                missing &= join.value(atom) < 1 if positive else join.value(atom) > 0
            matters |= missing
        for test in self._tests:
            matters &= join.test(test.comparison, test.holds)
        columns: Columns = {"level": level, "unlisted": unlisted}
        columns |= {f"atom{n}": join.id(atom) for n, (atom, _) in enumerate(self.atoms)}
        if self.weight_atom:
            columns["factor"] = join.value(self.weight_atom)
            matters &= columns["factor"] != 0
        columns |= array_columns(join, shown, self.leaves)
        if matters.all():
            return columns, matters
        kept = np.flatnonzero(matters)
        return {name: column.take(kept) for name, column in columns.items()}, matters

    def matches(self, applies: Mask) -> Matches:
        """`applies` marks the instances that are known to have a grounding."""
        matches = np.where(applies, Match.SOME, Match.NONE)
        if applies.all() or self.options.within != ALWAYS:  # a part of the groundings cannot tell
            return matches
        matches[self._has_grounding(self.guard)] = Match.SOME
        idle = matches == Match.NONE
        if idle.any() and not self.options.rule.hard:
            matches[idle & self._has_grounding(self.guard, with_target=False)] = Match.OBSERVED
        relations = (self._evidence.relations[name] for name in {atom.predicate for atom in atoms_in(self.formula)})
        if idle.any() and any((relation.value == 0).any() for relation in relations):
            matches[idle & self._has_grounding(with_zeros(self.guard))] = Match.ZEROS
        return matches

    def _has_grounding(self, guard: Guard, *, with_target: bool = True) -> Mask:
        targets = [[atom for atom, _ in self.atoms]] if with_target and not self.options.rule.hard else []
        counts = self.joiner.count(guard, self.variables, targets, self._tests, typed=not self.soft, first_only=True)
        return counts > 0

    def _unguarded(self) -> list[tuple[Atom, bool]]:
        """The literals that may be true in a grounding that passes the guard of soft logic."""
        functions = self._evidence.functions
        return [(atom, positive) for atom, positive in self.atoms if positive or atom.predicate in functions]

    def _from_targets(self, guard: Guard) -> Guard:
        """Start at the rule's targets, where the join would go through every member of its quantifiers instead."""
        wanted = {*self.joiner.parameters, *self.variables}
        outside = tuple(tuple(each for each in conditions if not repeats_rows(each, wanted)) for conditions in guard)
        if not (self._needs_target and self.compound) or is_sparse(outside, self.variables):
            return guard
        targets = [atom for atom in leaves_of([self.formula]) if isinstance(atom, Atom) and self._may_mention(atom)]
        return all_of([guard, any_of(((Listed(atom),),) for atom in targets)])

    def _soft_guard(self) -> Guard:
        """Body atoms bind their variables; any other variable ranges over the listed atoms that it occurs in."""
        functions = self._evidence.functions
        binding = [atom for atom, positive in self.atoms if not positive and atom.predicate not in functions]
        bound = {name for atom in binding for name in free_variables(atom)}
        guards: list[Guard] = [(tuple(map(Possible, binding)),)]
        for name in self.variables:
            if name not in bound:
                holders = [atom for atom, _ in self.atoms if name in free_variables(atom)]
                if not any(atom.predicate in self._evidence.open for atom in holders):
                    holders = [atom for atom in atoms_in(self.formula) if name in free_variables(atom)]
                if holders := [atom for atom in holders if atom.predicate not in functions]:
                    guards.append(any_of(((Listed(atom),),) for atom in holders))
        return all_of(guards)

    def _may_mention(self, formula: Formula) -> bool:
        """Whether a target can occur in the formula. An `observed` quantifier leaves them all out."""
        if isinstance(formula, Atom):
            return self.joiner.database.has_targets(formula.predicate)
        quantifiers = self.joiner.database.schema.quantifiers
        blind = isinstance(formula, SoftQuantified) and quantifiers[formula.quantifier].observed
        return not blind and any(map(self._may_mention, children(formula)))
