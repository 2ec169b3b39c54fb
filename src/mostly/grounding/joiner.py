"""Running the joins of a formula: as queries, over arrays, or on a sample."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from mostly.errors import Span
from mostly.grounding.array_joins import ArrayJoin, JoinTooLarge, run_join, stream_join
from mostly.grounding.assignments import Assignments, array_columns, assignment_columns, leaves_of, read_assignments
from mostly.grounding.database import Database
from mostly.grounding.engine import Columns
from mostly.grounding.guards import Guard, Test
from mostly.grounding.joins import VariableSorts, plan_join
from mostly.grounding.limits import RowBudget, is_precise, is_reliable
from mostly.language.syntax import (
    Arithmetic,
    Atom,
    Formula,
    Number,
    atoms_in,
    free_variables,
)
from mostly.program.arrays import Floats, Ints, Mask, Offsets

INSTANCE = "#instance"
"""The variable that says which of a template's rules an assignment belongs to."""

LONGEST_QUERY = 64  # leaves; planning a query takes time cubic in their number
_SAMPLES = (256, 4096, 65536)  # rows; a larger one is drawn when a smaller one is too rough


class Joiner:
    """Runs the joins of one formula, as queries. Those of one grounding share a `budget`."""

    instances: Assignments | None = None
    """For a template, a row for each of its rules. Joins with no other context extend those."""
    estimates = True
    """Whether a join is sampled before it is run."""

    def __init__(
        self, database: Database, formula: Formula | Arithmetic, span: Span | None, budget: RowBudget | None = None
    ) -> None:
        self.database = database
        atoms = atoms_in(formula)
        self._long = len(atoms) > LONGEST_QUERY
        self.sorts: VariableSorts = database.sorts.of_variables(atoms)
        self.span = span
        self.budget = budget or RowBudget(database.engine, database.schema.theory.logic)

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(self.instances.columns) if self.instances else ()

    def variables_of(self, formula: Formula | Arithmetic) -> tuple[str, ...]:
        """The free variables, less a template's parameters."""
        parameters = set(self.parameters)
        return tuple(name for name in free_variables(formula) if name not in parameters)

    def find(
        self,
        guard: Guard,
        variables: Sequence[str],
        formulas: Sequence[Formula],
        context: Assignments | None = None,
        *,
        typed: bool = True,
    ) -> Assignments:
        """The assignments that pass `guard`, with the truth of the formulas' leaves in each."""
        leaves = leaves_of(formulas)
        if self.instances or self._long:
            rows = self.join(guard, variables, context, typed=typed)
            names = list(rows.column)
            return read_assignments({"owner": rows.owner} | array_columns(rows, names, leaves), names, leaves)
        given = list(context.columns) if context else []
        table = None
        if context:
            columns = {f"c{n}": np.ascontiguousarray(column) for n, column in enumerate(context.columns.values())}
            table = {"owner": np.arange(context.size, dtype=np.int32)} | columns
        start = (given, table) if table else None
        join = plan_join(self.database, self.sorts, guard, variables, context=start, typed=typed)
        names = [*given, *variables]
        query = join.select({"owner": join.owner} | assignment_columns(join, names, leaves))
        found = self.budget.fetch(
            query, self.span, table, lambda: self.estimate(guard, variables, context, typed=typed)
        )
        return read_assignments(found, names, leaves)

    def join(
        self, guard: Guard, variables: Sequence[str], context: Assignments | None = None, *, typed: bool = True
    ) -> ArrayJoin:
        """The same assignments, found over arrays."""
        try:
            return run_join(self._start(context), guard, variables, self.budget.left // LONGEST_QUERY, typed=typed)
        except JoinTooLarge:
            raise self.budget.refusal(self.estimate(guard, variables, context, typed=typed), self.span) from None

    def stream(self, guard: Guard, variables: Sequence[str], most: int, *, typed: bool) -> Iterator[ArrayJoin]:
        """The same again, in batches. More than `most` rows in all steps together raise `JoinTooLarge`."""
        return stream_join(self._start(None), guard, variables, most, typed=typed)

    def count(
        self,
        guard: Guard,
        variables: Sequence[str],
        targets: Sequence[Sequence[Atom]] = (),
        tests: Sequence[Test] = (),
        *,
        typed: bool = True,
        first_only: bool = False,
    ) -> Offsets:
        """For each instance, its assignments that pass `guard` and `tests` and have a target in each of `targets`.

        With `first_only`, counting may stop at 1.
        """
        join = plan_join(self.database, self.sorts, guard, variables, typed=typed)
        for condition in [*(join.test(each.comparison, each.holds) for each in tests), *map(join.any_target, targets)]:
            join.where(condition)
        query = f"SELECT count(*) FROM ({join.select({'found': '1'})}{' LIMIT 1' if first_only else ''})"
        return np.array(self.database.engine.execute(query)[0], np.int64)

    def any_in(self, columns: Mapping[str, Ints], chosen: Mask) -> Mask:
        """For each instance, whether any of the chosen assignments is its own."""
        return np.array([chosen.any()])

    def sample(
        self,
        guard: Guard,
        variables: Sequence[str],
        context: Assignments | None,
        narrow: Callable[[ArrayJoin], tuple[Columns, Mask]],
        *,
        typed: bool,
    ) -> tuple[Columns, Floats] | None:
        """What `narrow` keeps of a sample of the join, and how many rows each stands for. None if there can be none."""
        found = None
        for size in _SAMPLES if self.estimates else ():
            try:
                join = run_join(self._start(context), guard, variables, size, typed=typed, sampled=True)
                columns, kept = narrow(join)
            except JoinTooLarge:
                return None
            assert join.weight is not None
            found = columns, join.weight[kept]
            if is_precise(found[1], join.thinning):
                break
        return found

    def estimate(
        self, guard: Guard, variables: Sequence[str], context: Assignments | None = None, *, typed: bool = True
    ) -> float | None:
        """How many assignments pass `guard`, if a sample can tell."""
        found = self.sample(guard, variables, context, lambda join: ({}, np.ones(len(join), bool)), typed=typed)
        return float(found[1].sum()) if found and is_reliable(found[1]) else None

    def domain_size(self, variables: Sequence[str]) -> float:
        return math.prod((len(self.database.domains.shared_by(self.sorts[name])) for name in variables), start=1.0)

    def _start(self, context: Assignments | None) -> ArrayJoin:
        context = context or self.instances or Assignments(1, {})
        return ArrayJoin(self.database, self.sorts, dict(context.columns), np.arange(context.size, dtype=np.int32))


class ArrayJoiner(Joiner):
    """Runs a template's joins over arrays. A step of over `most` rows raises `JoinTooLarge`."""

    def __init__(
        self,
        database: Database,
        sorts: VariableSorts,
        span: Span | None,
        budget: RowBudget,
        instances: Assignments,
        most: int,
    ) -> None:
        super().__init__(database, Number(1.0), span, budget)
        self.sorts = sorts
        self.instances = instances
        self._size = instances.size
        self._most = most

    def join(
        self, guard: Guard, variables: Sequence[str], context: Assignments | None = None, *, typed: bool = True
    ) -> ArrayJoin:
        return run_join(self._start(context), guard, variables, self._most, typed=typed)

    def count(
        self,
        guard: Guard,
        variables: Sequence[str],
        targets: Sequence[Sequence[Atom]] = (),
        tests: Sequence[Test] = (),
        *,
        typed: bool = True,
        first_only: bool = False,
    ) -> Offsets:
        join = self.join(guard, variables, typed=typed)
        kept = np.ones(len(join), bool)
        for passes in [*(join.test(each.comparison, each.holds) for each in tests), *map(join.any_target, targets)]:
            kept &= passes
        return np.bincount(join.owner[kept], minlength=self._size)

    def any_in(self, columns: Mapping[str, Ints], chosen: Mask) -> Mask:
        return np.bincount(columns[INSTANCE][chosen], minlength=self._size) > 0
