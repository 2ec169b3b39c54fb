"""How each rule is grounded: over arrays, alone or together with the rules of its shape, or by a query of its own.

Whatever is small is grounded at once. The size of all the rest is estimated before any of it is joined.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from mostly.errors import MostlyError
from mostly.grounding.arithmetic import LinearRule
from mostly.grounding.array_joins import JoinTooLarge
from mostly.grounding.database import Database
from mostly.grounding.guards import Among
from mostly.grounding.joiner import LONGEST_QUERY, Joiner
from mostly.grounding.limits import RowBudget, Size
from mostly.grounding.logical import LogicalRule
from mostly.grounding.rows import RuleOptions, RuleRows
from mostly.grounding.templates import Shape, Template, templates_of
from mostly.language.syntax import Arithmetic, Formula, Rule, free_variables
from mostly.progress import Update
from mostly.runtime.stopping import check_cancelled

Defer = Callable[[Rule, float], bool]
"""Given a rule and its estimated rows: whether to leave it out."""

MANY_RULES = 12  # for fewer, planning a query for each costs no time to speak of
LONG_RULE = 24  # leaves, from which a query is slow to plan
_SMALL = 4096  # rows in a step of a join that is run without an estimate
_SMALL_FOR_EACH = 256  # more rows for each rule of a template
_LARGE = 50_000  # groundings of one rule, from which a query is the quicker way
_LARGE_SUM = 500_000  # the same for an arithmetic rule
_MOST_IN_ARRAYS = 1_000_000  # rows
_FEW_ASSIGNMENTS = 1000  # a grounding within so few needs no estimate


@dataclass(frozen=True)
class Batch:
    """The rows of a template's rules."""

    template: Template
    rows: RuleRows
    seconds: float


class Planner:
    """Grounds the rules of one grounding."""

    def __init__(self, database: Database, budget: RowBudget, defer: Defer | None, update: Update) -> None:
        self._database = database
        self._budget = budget
        self._defer = defer
        self._update = update
        self._batches: list[Batch] = []
        self._rules = 0
        self._done = 0
        self._joined = 0.0
        self.deferred: dict[int, float] = {}
        """By number, the estimated rows of the rules that were left out."""

    def ground(self, shapes: Sequence[Shape]) -> list[Batch]:
        self._rules = len(shapes)
        many = len(shapes) >= MANY_RULES
        waiting = []
        for template in templates_of(shapes) if many else Template(shapes).singles():
            first = template.shapes[0]
            in_arrays = len(first.leaves) > LONG_RULE or (many and not first.calls_function)
            if not (in_arrays and self._try_arrays(template, _SMALL + _SMALL_FOR_EACH * len(template))):
                waiting.append(template)
        jobs = [job for template in waiting for job in self._plan(template)]
        self._database.engine.map(lambda job: job(), jobs)
        return sorted(self._batches, key=lambda batch: batch.template.shapes[0].options.number)

    def _plan(self, template: Template) -> list[Callable[[], None]]:
        """The work that grounds the template's rules, for which the budget has room."""
        check_cancelled()
        first = template.shapes[0]
        if len(first.leaves) > LONGEST_QUERY:
            return [partial(self._ground_long_rule, single) for single in template.singles()]
        if len(template) > 1 and first.options.expressions:
            # A query for one rule may sum a soft quantifier's members by matrix products, without listing them.
            if self._try_arrays(template, min(_SMALL * len(template), _MOST_IN_ARRAYS)):
                return []
            large = (single for single in template.singles() if not self._try_arrays(single, _SMALL))
            return [job for single in large for job in self._plan(single)]
        if len(template) > 1:
            size = _grounder(*template.bind(self._database, self._budget, _MOST_IN_ARRAYS), first.options).estimate()
            if size and size.groundings > _LARGE * len(template):
                return [job for single in template.singles() for job in self._plan(single)]
            self._budget.expect(size.rows if size else None, first.options.rule.span, len(template))
            return [partial(self._ground_in_parts, template)]
        if listed := _listed_assignments(first):  # a query's planner might join the atoms with each other first
            return [partial(self._ground_in_parts, template, max(listed, _MOST_IN_ARRAYS))]
        rule = self._by_query(first)
        size = self._join_if_small(rule) or rule.estimate()
        if size and self._defer and self._defer(first.options.rule, size.rows):
            self.deferred[first.options.number] = size.rows
            return []
        self._budget.expect(size.rows if size else None, first.options.rule.span)
        is_sum = isinstance(rule, LinearRule) and size and size.groundings < _LARGE_SUM
        if is_sum or (size and size.groundings <= _LARGE and len(first.leaves) > LONG_RULE):
            return [partial(self._ground_in_parts, template)]
        return [partial(self._record, template, partial(rule.ground, size))]

    def _join_if_small(self, rule: LogicalRule | LinearRule) -> Size | None:
        """Only so many rows are joined before the size of the whole model is known."""
        if not isinstance(rule, LogicalRule) or self._joined > _MOST_IN_ARRAYS or not rule.selection.joiner.estimates:
            return None
        size = rule.join_if_small()
        self._joined += size.rows if size else 0
        return size

    def _by_query(self, shape: Shape) -> LogicalRule | LinearRule:
        joiner = Joiner(self._database, shape.formula, shape.options.rule.span, self._budget)
        joiner.estimates = not all(
            any(isinstance(each, Among) and each.variables and each.size <= _FEW_ASSIGNMENTS for each in conditions)
            for conditions in shape.options.within
        )
        return _grounder(shape.formula, joiner, shape.options)

    def _ground_in_parts(self, template: Template, most: int = _MOST_IN_ARRAYS) -> None:
        if self._try_arrays(template, most):
            return
        if len(template) > 1:
            for half in template.halves():
                self._ground_in_parts(half)
        else:
            rule = self._by_query(template.shapes[0])
            self._record(template, partial(rule.ground, rule.estimate()))

    def _ground_long_rule(self, template: Template) -> None:
        shape = template.shapes[0]
        if not self._try_arrays(template, self._budget.left // len(shape.leaves)):
            raise self._budget.refusal(None, shape.options.rule.span)

    def _try_arrays(self, template: Template, most: int) -> bool:
        check_cancelled()
        options = replace(template.shapes[0].options, assignments=True)

        def ground() -> RuleRows:
            rows = _grounder(*template.bind(self._database, self._budget, most), options).ground()
            self._budget.spend(sum(map(len, rows.parts)), options.rule.span)
            return rows

        try:
            self._record(template, ground)
        except JoinTooLarge:
            return False
        except MostlyError:
            if len(template) == 1:
                raise
            return False  # in halves, the error comes again from the rule that causes it, in its own words
        return True

    def _record(self, template: Template, ground: Callable[[], RuleRows]) -> None:
        started = time.perf_counter()
        self._batches.append(Batch(template, ground(), time.perf_counter() - started))
        self._done += len(template)
        self._update(self._done / self._rules, f"{self._done:,} of {self._rules:,} rules")


def _listed_assignments(shape: Shape) -> int:
    """If the rule is wanted only at a table of many whole assignments, their number; else 0."""
    match shape.options.within:
        case ((Among() as among,),) if set(among.variables) >= set(free_variables(shape.formula)):
            return among.size if among.size > _FEW_ASSIGNMENTS else 0
    return 0


def _grounder(formula: Formula | Arithmetic, joiner: Joiner, options: RuleOptions) -> LogicalRule | LinearRule:
    return (
        LinearRule(formula, joiner, options)
        if isinstance(formula, Arithmetic)
        else LogicalRule(formula, joiner, options)
    )
