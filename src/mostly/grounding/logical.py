"""Logical rules: one join a rule, and one row `1 - sum(literals)` a grounding."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.array_joins import JoinTooLarge
from mostly.grounding.assignments import Assignments, constants_at, read_assignments
from mostly.grounding.counting import count_outside
from mostly.grounding.engine import Columns, join_batches
from mostly.grounding.formulas import FormulaGrounder
from mostly.grounding.guards import Guard
from mostly.grounding.joiner import INSTANCE, ArrayJoiner, Joiner
from mostly.grounding.limits import Size
from mostly.grounding.merging import MERGED_FROM, estimate_size, merged_arrays, merged_batches
from mostly.grounding.rows import MANY, Match, RuleOptions, RuleRows, rows_that_matter
from mostly.grounding.selection import Selection
from mostly.grounding.truths import Members, Truths
from mostly.grounding.weights import check_factors
from mostly.language.clauses import Literal, substitute
from mostly.language.printer import format_formula
from mostly.language.syntax import Formula, Quantified, atoms_in, bound_variables, free_variables
from mostly.program.arrays import Floats, Ints, offsets_from, owners_from, places_by_key, take_segments
from mostly.program.graph import Graph
from mostly.program.hinges import Hinges
from mostly.program.sparse import SparseRows

_MOST_OVER_ARRAYS = 8_000_000
"""A rule with more groundings is a query, whose result streams and whose tables can spill to disk."""

_SMALL_JOIN = 500_000  # rows in all its steps
_STEPS_A_ROW = 16  # rows in the steps of a join for each that it keeps, beyond which a query's planner may do better


class LogicalRule:
    """Makes the rows of the groundings that `Selection` finds."""

    def __init__(self, formula: Formula, joiner: Joiner, options: RuleOptions) -> None:
        self.selection = Selection(formula, joiner, options)
        self._joiner = joiner
        self._options = options
        self._atoms = self.selection.atoms
        self._grounder = FormulaGrounder(joiner, options.expressions)
        self._batches: list[Columns] | None = None

    def estimate(self) -> Size | None:
        return estimate_size(self.selection)

    def join_if_small(self) -> Size | None:
        """The exact size, if the join ends sooner than an estimate would pay. `ground` then has its rows already."""
        tables = (self._joiner.database.evidence.relations[atom.predicate] for atom, _ in self._atoms)
        if max(map(len, tables), default=0) < MERGED_FROM:
            self._batches = self._join_over_arrays(_SMALL_JOIN, MERGED_FROM - 1)
        if self._batches is None:
            return None
        rows = sum(len(batch["level"]) for batch in self._batches)
        return Size(rows, rows)

    def _join_over_arrays(self, most_steps: int, most_rows: int) -> list[Columns] | None:
        """The selection's columns. None if the join takes more rows in all its steps, or keeps more."""
        selection = self.selection
        functions = self._joiner.database.evidence.functions
        if not _MOST_OVER_ARRAYS or any(atom.predicate in functions for atom in atoms_in(selection.formula)):
            return None
        batches = []
        with suppress(JoinTooLarge):
            for join in self._joiner.stream(selection.guard, selection.variables, most_steps, typed=not selection.soft):
                batches.append(selection.narrow(join, self._shown())[0])
                most_rows -= len(batches[-1]["level"])
                if most_rows < 0:
                    return None
            return batches
        return None

    def _shown(self) -> tuple[str, ...]:
        """The variables that a join without a template must give."""
        return self.selection.variables if self.selection.compound or self._options.assignments else ()

    def _joined(self, size: Size | None) -> Iterator[Columns]:
        """Over arrays, unless the order of that join proves poor, or there are too many rows to hold twice."""
        batches = self._batches
        self._batches = None
        if batches is None and size and size.groundings <= _MOST_OVER_ARRAYS:
            batches = self._join_over_arrays(_SMALL_JOIN + int(_STEPS_A_ROW * size.groundings), 2 * _MOST_OVER_ARRAYS)
        if batches is None:
            join, columns = self.selection.plan(self.selection.guard, self._shown())
            yield from self._joiner.budget.stream(join.select(columns), self._joiner.span)
            return
        batches.reverse()
        while batches:
            self._joiner.budget.spend(len(batches[-1]["level"]), self._joiner.span)
            yield batches.pop()

    def ground(self, size: Size | None = None) -> RuleRows:
        """Equal ground rules are merged in the query if `size` says that it pays."""
        selection, joiner = self.selection, self._joiner
        shown = (*joiner.parameters, *selection.variables)
        batches: Iterable[Columns]
        if isinstance(joiner, ArrayJoiner):
            found, _ = selection.narrow(
                joiner.join(selection.guard, selection.variables, typed=not selection.soft), shown
            )
            batches = [merged_arrays(selection, found, shown)]
        elif size and size.rows < size.groundings:
            batches = merged_batches(selection, size)
        else:
            shown = self._shown()
            batches = self._joined(size)
        rows = self.rows_of(batches, shown)
        return rows if selection.support is None else self._with_false_rows(rows, selection.support)

    def rows_of(self, batches: Iterable[Columns], shown: tuple[str, ...]) -> RuleRows:
        """From at least one batch of the selection's columns, with the variables `shown`."""
        selection = self.selection
        if selection.compound:
            found = join_batches(list(batches))
            return self._compound_rows(found, read_assignments(found, shown, selection.leaves))
        parts, assigned = [], []
        figures: list[Columns] = []
        for batch in batches:
            if (batch["unlisted"] >= 0).any():
                if len(shown) < len(selection.variables):  # the error needs them
                    return LogicalRule(
                        selection.formula, self._joiner, replace(self._options, assignments=True)
                    ).ground()
                self._refuse_unlisted(batch["unlisted"], read_assignments(batch, shown, ()))
            parts.append(self._plain_rows(batch))
            assigned.append({name: batch[f"variable{n}"].copy() for n, name in enumerate(shown)})
            figures.append({name: batch[name].copy() for name in ("count", "factor") if name in batch})
        columns = join_batches(assigned)
        applies = self._joiner.any_in(columns, np.ones(sum(map(len, parts)), bool))
        return RuleRows(parts, columns, selection.matches(applies), Graph(), *self._multipliers(join_batches(figures)))

    def _multipliers(self, found: Columns) -> tuple[Floats | None, Floats | None]:
        if "factor" in found:
            check_factors(found["factor"], self._options.rule, self._joiner.database)
        return found.get("count"), found.get("factor")

    def _with_false_rows(self, rows: RuleRows, support: Guard) -> RuleRows:
        """The groundings outside `support` are false in every world, so one empty row for each rule has their cost."""
        counts = count_outside(self.selection.formula, support, self._joiner, complete=self._options.complete)
        instances = np.flatnonzero(counts).astype(np.int32)
        levels = SparseRows.constants(counts[instances] ** (1 / self._options.rule.exponent))
        many = np.full(len(instances), MANY, np.int32)
        return RuleRows(
            [*rows.parts, Hinges.of(levels, np.full(len(levels), self._options.number))],
            {name: np.append(codes, instances if name == INSTANCE else many) for name, codes in rows.columns.items()},
            np.where(counts > 0, Match.SOME, rows.matches),
            rows.graph,
            None if rows.count is None else np.append(rows.count, np.ones(len(instances))),
        )

    def _plain_rows(self, batch: Columns) -> Hinges:
        size = len(batch["level"])
        numbers = [batch[f"atom{n}"] for n in range(len(self._atoms))]
        slots = [n for n, column in enumerate(numbers) if column.max(initial=-1) >= 0]
        grid = np.empty((size, len(slots)), np.int32)
        counts = np.zeros(size, np.int32)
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
        parts = [Members(size, owners_from(plain.start), direct)]
        satisfied = np.zeros(size, bool)
        for literal in self.selection.compound:
            terms = self._summands(literal, assignments)
            truths = terms.truths
            satisfied |= terms.total(truths.shift + np.minimum(truths.scale, 0)) >= 1
            parts.append(replace(terms, truths=replace(truths, shift=-truths.shift, scale=-truths.scale)))
        self._refuse_unlisted(np.where(satisfied, -1, found["unlisted"]), assignments)
        entries = Members.join(parts)
        offset = plain.offset + entries.total(entries.truths.shift)
        rows, kept = rows_that_matter(offset, entries, entries.mentions, self._options)
        graph, index = self._grounder.nodes.finish(rows.index)
        count, factor = self._multipliers({name: found[name][kept] for name in ("count", "factor") if name in found})
        shown = self._options.assignments or count is not None
        columns = {name: column[kept] for name, column in assignments.columns.items() if shown}
        applies = self._joiner.any_in(assignments.columns, entries.mentions | self._options.rule.hard)
        return RuleRows([replace(rows, index=index)], columns, self.selection.matches(applies), graph, count, factor)

    def _summands(self, literal: Literal, assignments: Assignments) -> Members:
        """Truths that add up to the literal's. The cap on a soft `exists` is left out: past it the clause holds."""
        formula = literal.formula
        if not (
            self.selection.soft and literal.positive and isinstance(formula, Quantified) and formula.kind == "exists"
        ):
            truths = self._grounder.truth(formula, assignments)
            return Members.side_by_side([truths if literal.positive else truths.negated()])
        context, place = assignments.distinct(free_variables(formula))
        members, ones = self._grounder.members(formula.body, bound_variables(formula), context)
        members = members.with_constants(ones, ones > 0)
        self._joiner.budget.spend(int(members.count()[place].sum()), self._joiner.span)
        by_owner, order = places_by_key(members.owner, members.size)
        start, entries = take_segments(by_owner, place)
        return Members(assignments.size, owners_from(start), members.truths.take(order[entries]))

    def _refuse_unlisted(self, unlisted: Ints, assignments: Assignments) -> None:
        if not (unlisted >= 0).any():
            return
        row = int((unlisted >= 0).argmax())
        atom = self.selection.required[unlisted[row]]
        evidence = self._joiner.database.evidence
        ground = format_formula(substitute(atom, constants_at(evidence, assignments.columns, row)))
        closed = [a for a, positive in self._atoms if not positive and a.predicate not in evidence.open]
        where = f" where {' & '.join(map(format_formula, closed))}" if closed else ""
        remedy = f"Give it a value, or add its row to the targets table of {atom.predicate}."
        if self._options.conventions.target_lines:
            remedy = (
                f"Give it a value, or infer it with the line `target {ground}`,"
                f" or all such atoms with `target {format_formula(atom)}{where}`."
            )
        message = f"this rule needs {ground}, which is neither observed nor a target"
        raise MostlyError(message, atom.span or self._joiner.span, remedy)
