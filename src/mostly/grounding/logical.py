"""Logical rules: one join a rule, and one row `1 - sum(literals)` a grounding."""

from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.assignments import (
    Assignments,
    Joiner,
    assignment_columns,
    constants_at,
    leaves_of,
    read_assignments,
)
from mostly.grounding.counting import count_outside, sparse_support
from mostly.grounding.engine import Columns, join_batches
from mostly.grounding.formulas import FormulaGrounder
from mostly.grounding.guards import ALWAYS, Guard, Listed, Possible, all_of, any_of, guard_of, with_zeros
from mostly.grounding.joins import Join, plan_join
from mostly.grounding.nodes import ROUNDING
from mostly.grounding.rows import MANY, NEGLIGIBLE, Match, RuleOptions, RuleRows, rows_that_matter
from mostly.grounding.truths import Members, Truths
from mostly.language.clauses import Literal, as_clause, as_written, substitute
from mostly.language.printer import format_formula
from mostly.language.syntax import (
    Atom,
    Compare,
    Formula,
    Mean,
    Not,
    Number,
    Quantified,
    SoftQuantified,
    atoms_in,
    bound_variables,
    children,
    free_variables,
)
from mostly.program.arrays import Ints, offsets_from, owners_from, take_segments
from mostly.program.hinges import Hinges


class Clause:
    """A rule's literals, sorted by how they are grounded: SQL takes all but the compound ones."""

    def __init__(self, formula: Formula, joiner: Joiner, options: RuleOptions) -> None:
        self._formula, self._joiner, self._options = formula, joiner, options
        self._evidence = joiner.database.evidence
        self._soft = joiner.database.schema.theory.logic == "soft"
        self._grounder = FormulaGrounder(joiner, options.expressions)
        self._literals = as_clause(formula)
        if self._soft:  # a literal repeated verbatim counts once
            self._literals = tuple({as_written(each): each for each in reversed(self._literals)}.values())[::-1]
        self._variables = free_variables(formula)
        self._atoms = [(each.formula, each.positive) for each in self._literals if isinstance(each.formula, Atom)]
        self._compound = [e for e in self._literals if not isinstance(e.formula, Atom | Compare | Number | Mean)]
        numbers = (each for each in self._literals if isinstance(each.formula, Number | Mean))
        self._constants = [self._grounder.constant(e.formula if e.positive else Not(e.formula)) for e in numbers]
        # In soft logic an unlisted atom of an open predicate is neither observed nor a target, so it has no value.
        self._required = [
            a for a, positive in self._atoms if self._soft and positive and a.predicate in self._evidence.open
        ]
        stored = not any(atom.predicate in self._evidence.functions for atom in atoms_in(formula))
        self._support = sparse_support(formula, joiner) if stored and not (self._soft or options.rule.hard) else None

    def ground(self) -> RuleRows:
        rows, options = self._listed_rows(), self._options
        if self._support is None:
            return rows
        count = count_outside(self._formula, self._support, self._joiner, complete=options.complete)
        if not count:
            return rows
        # The groundings that the join left out are false in every world, so one empty row carries their cost.
        level, rule = np.full(1, count ** (0.5 if options.rule.squared else 1.0)), np.full(1, options.number, np.int32)
        false = Hinges(np.zeros(2, np.int64), np.zeros(0, np.int32), np.zeros(0), level, rule)
        columns = {name: np.append(codes, np.int32(MANY)) for name, codes in rows.columns.items()}
        return replace(rows, parts=[*rows.parts, false], columns=columns, match=Match.SOME)

    def _listed_rows(self) -> RuleRows:
        join = self._plan(self._guard())
        columns = self._narrow(join)
        shown = self._variables if self._compound or self._options.assignments else ()
        leaves = leaves_of([literal.formula for literal in self._compound])
        batches = self._joiner.stream(join, columns | assignment_columns(join, shown, leaves))
        if self._compound:
            found = join_batches(list(batches))
            return self._compound_rows(found, read_assignments(found, shown, leaves))
        parts, assigned = [], []
        for batch in batches:
            if (batch["unlisted"] >= 0).any():
                if shown != self._variables:
                    return Clause(self._formula, self._joiner, replace(self._options, assignments=True)).ground()
                self._refuse_unlisted(batch["unlisted"], read_assignments(batch, shown, leaves))
            parts.append(self._plain_rows(batch))
            assigned.append({name: batch[f"variable{n}"].copy() for n, name in enumerate(shown)})
        return RuleRows(parts, join_batches(assigned), Match.SOME if any(map(len, parts)) else self._match())

    def _match(self) -> Match:
        """Of a rule that has no row."""
        if self._options.within != ALWAYS:
            return Match.NONE  # a part of the groundings cannot tell
        guard = self._guard()
        if self._has_grounding(guard):
            return Match.SOME
        relations = (self._evidence.relations[atom.predicate] for atom in atoms_in(self._formula))
        lists_zeros = any((relation.value == 0).any() for relation in relations)
        return Match.ZEROS if lists_zeros and self._has_grounding(with_zeros(guard)) else Match.NONE

    def _has_grounding(self, guard: Guard) -> bool:
        join = self._plan(guard)
        if not self._options.rule.hard:
            join.where(join.any_target(atom for atom, _ in self._atoms))
        return bool(self._joiner.database.engine.execute(f"{join.select({'found': '1'})} LIMIT 1"))

    def _guard(self) -> Guard:
        """Passes every grounding that the evidence does not plainly satisfy."""
        guard = self._soft_guard() if self._soft else guard_of(self._formula, False, self._joiner.database.schema)
        return all_of([guard if self._support is None else self._support, self._options.within])

    def _plan(self, guard: Guard) -> Join:
        join = plan_join(self._joiner.database, self._joiner.sorts, guard, self._variables, typed=not self._soft)
        for literal in self._literals:
            if isinstance(literal.formula, Compare):
                join.where(join.test(literal.formula, not literal.positive))
        return join

    def _soft_guard(self) -> Guard:
        """Body atoms bind their variables; any other variable ranges over the listed atoms that it occurs in."""
        functions = self._evidence.functions
        binding = [atom for atom, positive in self._atoms if not positive and atom.predicate not in functions]
        bound = {name for atom in binding for name in free_variables(atom)}
        guards: list[Guard] = [(tuple(map(Possible, binding)),)]
        for name in self._variables:
            if name not in bound:
                holders = [atom for atom, _ in self._atoms if name in free_variables(atom)]
                if not any(atom.predicate in self._evidence.open for atom in holders):
                    holders = [atom for atom in atoms_in(self._formula) if name in free_variables(atom)]
                if holders := [atom for atom in holders if atom.predicate not in functions]:
                    guards.append(any_of(((Listed(atom),),) for atom in holders))
        return all_of(guards)

    def _narrow(self, join: Join) -> dict[str, str]:
        """Make SQL drop the groundings that cannot matter, and give the columns that describe the rest."""
        options = self._options
        ids = [join.id(atom) for atom, _ in self._atoms]
        constant = 1 - sum(self._constants) - sum(not positive for _, positive in self._atoms)
        values = [f" {'-' if positive else '+'} {join.value(atom)}" for atom, positive in self._atoms]
        level = f"({constant!r}::DOUBLE{''.join(values)})"
        rises = [f" + ({join.id(atom)} >= 0)::INTEGER" for atom, positive in self._atoms if not positive]
        has_target = join.any_target(atom for atom, _ in self._atoms)
        matters = f"{level}{''.join(rises)} > {ROUNDING}"
        if options.rule.hard and not self._compound:
            matters += f" AND ({has_target} OR {level} > {NEGLIGIBLE})"
        elif not (options.rule.hard or options.complete or any(self._may_mention(e.formula) for e in self._compound)):
            matters += f" AND {has_target}"

        unlisted = "-1"
        if self._required and max(self._constants, default=0) < 1:
            cases = " ".join(f"WHEN {join.unlisted(atom)} THEN {n}" for n, atom in enumerate(self._required))
            unsatisfied = " AND ".join(
                f"{join.value(atom)} {'< 1' if positive else '> 0'}"
                for atom, positive in self._atoms
                if positive or atom.predicate in self._evidence.functions
            )
            unlisted = f"CASE {cases} ELSE -1 END"
            if options.conventions.drop_unlisted:
                matters, unlisted = f"{matters} AND {unlisted} < 0", "-1"
            else:
                matters = f"{matters} OR ({unlisted} >= 0 AND {unsatisfied})"
        join.where(f"({matters})")
        return {"level": level, "unlisted": f"({unlisted})::SMALLINT"} | {f"atom{n}": sql for n, sql in enumerate(ids)}

    def _may_mention(self, formula: Formula) -> bool:
        """Whether a target can occur in the formula. An `observed` quantifier leaves them all out."""
        if isinstance(formula, Atom):
            return bool(self._evidence.relations[formula.predicate].target.any())
        quantifiers = self._joiner.database.schema.quantifiers
        blind = isinstance(formula, SoftQuantified) and quantifiers[formula.quantifier].observed
        return not blind and any(map(self._may_mention, children(formula)))

    def _plain_rows(self, batch: Columns) -> Hinges:
        size = len(batch["level"])
        numbers = [batch[f"atom{n}"] for n in range(len(self._atoms))]
        slots = [n for n, column in enumerate(numbers) if column.max(initial=-1) >= 0]
        grid, counts = np.empty((size, len(slots)), np.int32), np.zeros(size, np.int32)
        for place, slot in enumerate(slots):
            grid[:, place] = numbers[slot]
            counts += numbers[slot] >= 0
        index = grid.ravel()
        signs = np.tile(np.array([-1.0 if self._atoms[slot][1] else 1.0 for slot in slots]), size)
        start = offsets_from(counts)
        if start[-1] < len(index):
            live = np.flatnonzero(index >= 0)
            index, signs = index[live], signs[live]
        return Hinges(start, index, signs, batch["level"].copy(), np.full(size, self._options.number, np.int32))

    def _compound_rows(self, found: Columns, assignments: Assignments) -> RuleRows:
        plain = self._plain_rows(found)
        size = assignments.size
        direct = Truths(np.zeros(len(plain.index)), plain.coefficient, plain.index, np.ones(len(plain.index), bool))
        parts, satisfied = [Members(size, owners_from(plain.start), direct)], np.zeros(size, bool)
        for literal in self._compound:
            terms = self._summands(literal, assignments)
            truths = terms.truths
            satisfied |= terms.total(truths.shift + np.minimum(truths.scale, 0)) >= 1
            parts.append(replace(terms, truths=replace(truths, shift=-truths.shift, scale=-truths.scale)))
        self._refuse_unlisted(np.where(satisfied, -1, found["unlisted"]), assignments)
        entries = Members.join(parts)
        offset = plain.offset + entries.total(entries.truths.shift)
        rows, kept = rows_that_matter(offset, entries, entries.mentions, self._options)
        graph, index = self._grounder.nodes.finish(rows.index)
        columns = {name: column[kept] for name, column in assignments.columns.items() if self._options.assignments}
        applies = size > 0 if self._options.rule.hard else entries.mentions.any()
        return RuleRows([replace(rows, index=index)], columns, Match.SOME if applies else self._match(), graph)

    def _summands(self, literal: Literal, assignments: Assignments) -> Members:
        """Truths that add up to the literal's. The cap on a soft `exists` is left out: past it the clause holds."""
        formula = literal.formula
        if not (self._soft and literal.positive and isinstance(formula, Quantified)):
            truths = self._grounder.truth(formula, assignments)
            return Members.side_by_side([truths if literal.positive else truths.negated()])
        context, place = assignments.distinct(free_variables(formula))
        members, ones = self._grounder.members(formula.body, bound_variables(formula), context)
        members = members.with_constants(ones, ones > 0)
        self._joiner.budget.spend(int(members.count()[place].sum()), self._joiner.span)
        start, entries = take_segments(offsets_from(members.count()), place)
        chosen = np.argsort(members.owner, kind="stable")[entries]
        return Members(assignments.size, owners_from(start), members.truths.take(chosen))

    def _refuse_unlisted(self, unlisted: Ints, assignments: Assignments) -> None:
        if not (unlisted >= 0).any():
            return
        row = int((unlisted >= 0).argmax())
        atom = self._required[unlisted[row]]
        ground = format_formula(substitute(atom, constants_at(self._evidence, assignments.columns, row)))
        closed = [a for a, positive in self._atoms if not positive and a.predicate not in self._evidence.open]
        where = f" where {' & '.join(map(format_formula, closed))}" if closed else ""
        remedy = f"Give it a value, or add its row to the targets table of {atom.predicate}."
        if self._options.conventions.target_lines:
            remedy = (
                f"Give it a value, or infer it with the line `target {ground}`,"
                f" or all such atoms with `target {format_formula(atom)}{where}`."
            )
        message = f"this rule needs {ground}, which is neither observed nor a target"
        raise MostlyError(message, atom.span or self._joiner.span, remedy)
