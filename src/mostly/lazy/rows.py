"""Which rules are left out of a grounding, and adding those of their groundings that points violate."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from mostly.errors import MostlyError
from mostly.grounding.engine import Engine
from mostly.grounding.grounder import Grounding, ground
from mostly.grounding.guards import Among
from mostly.grounding.instance import Instance
from mostly.grounding.limits import RowBudget, row_limit
from mostly.grounding.planning import Defer
from mostly.grounding.review import drop_broken_constraints
from mostly.grounding.separation import Separation, evidence_at, is_separable
from mostly.grounding.subsets import EVERY, assignments_of, ground_within, with_rows_of
from mostly.language.syntax import Rule, atoms_in
from mostly.program.arrays import Floats, Offsets
from mostly.runtime.stopping import stoppable
from mostly.settings import whole_from_environment

VARIABLE = "MOSTLY_LAZY_FROM"
LAZY_FROM = {"soft": 5_000_000, "boolean": 500_000}
"""The estimated ground rules of one rule from which it is left out."""

LEAST_SAVING = 2_000_000
"""Of all such rules together."""

ROWS_A_TARGET = 20
"""With fewer ground rules than this for each of its targets, a rule that fits has little to save."""

FIRST_ROUND = 1_000_000
"""A round adds at most so many groundings of a rule, or as many as it has already."""

_WHOLE_SHARE = 0.25  # a soft rule that has needed this share of its groundings gets all the others at once


def lazy_rules(instance: Instance) -> Defer:
    """For `ground`: which rules to leave out. `VARIABLE` replaces the usual conditions by a number of ground rules."""
    logic = instance.schema.theory.logic
    lazy_from = whole_from_environment(VARIABLE)

    def defer(rule: Rule, rows: float) -> bool:
        if rows < (min(LAZY_FROM.get(logic, np.inf), row_limit(logic)) if lazy_from is None else lazy_from):
            return False
        if lazy_from is None and rows < row_limit(logic):
            names = {atom.predicate for atom in atoms_in(rule.formula)}
            if rows < ROWS_A_TARGET * sum(np.count_nonzero(instance.evidence.relations[n].target) for n in names):
                return False
        return is_separable(rule, rows, instance)

    return defer


def ground_for_map(instance: Instance, workers: int, *, assignments: bool = False) -> Grounding:
    """Without the large rules, if that saves enough to pay for several rounds."""
    grounding = ground(instance, workers, assignments=assignments, defer=lazy_rules(instance))
    saved = sum(grounding.deferred.values())
    fits = 2 * (len(grounding.program.rows) + saved) < row_limit(instance.schema.theory.logic)
    if grounding.deferred and saved < LEAST_SAVING and fits and not os.environ.get(VARIABLE):
        return ground(instance, workers, assignments=assignments)
    return grounding


def with_all_violated(grounding: Grounding, values: Floats, workers: int) -> Grounding:
    """A grounding in which these values have their true objective."""
    if not grounding.deferred:
        return grounding
    with LazyRows(grounding, workers) as rows:
        while not rows.add_violated(values).complete:
            pass
        return rows.grounding


class Added(NamedTuple):
    places: Offsets
    """For each new row, the old row before which it stands."""
    complete: bool
    """Whether no violated grounding is left out."""


class LazyRows:
    """`grounding` grows by the groundings of its deferred rules that points violate. It keeps its weights."""

    def __init__(self, grounding: Grounding, workers: int) -> None:
        self.grounding = grounding
        self._instance = instance = grounding.instance
        self.logic = instance.schema.theory.logic
        self._workers = workers
        self._engine = Engine(workers)
        self._database = instance.database(self._engine)
        self._at_point = instance.database(self._engine)
        self._known = {number: assignments_of(grounding, number) for number in grounding.deferred}
        """By rule, the assignments that have been ground, whether or not they made a row."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._engine.close()

    def add_violated(self, values: Floats) -> Added:
        """Add groundings that the atoms' values violate: the worst, if they are many."""
        found = self._separate(values)
        new = {number: among for number, (among, _) in found.items() if among.size}
        places = self._add({number: [among] for number, among in new.items()}) if new else np.zeros(0, np.int64)
        for number, among in new.items():
            if known := self._known[number]:
                columns = tuple(map(np.append, known.columns_of(among.variables), among.columns))
                among = Among(among.variables, columns, known.size + among.size)
            self._known[number] = among
        return Added(places, all(complete for _, complete in found.values()))

    @stoppable("grounding")
    def _separate(self, values: Floats) -> dict[int, tuple[Among, bool]]:
        grounding = self.grounding
        self._at_point.change_to(evidence_at(self._instance.evidence, values))

        rules = {
            number: Separation(grounding.rules[number], size, self._instance, self._at_point)
            for number, size in grounding.deferred.items()
        }
        for rule in rules.values():
            rule.check_size()

        def separate(number: int) -> tuple[Among, bool]:
            known = self._known[number]
            return rules[number].violated(known, max(FIRST_ROUND, known.size if known else 0))

        return dict(zip(rules, self._engine.map(separate, list(rules)), strict=True))

    def _add(self, within: Mapping[int, Sequence[Among]]) -> Offsets:
        new = ground_within(self.grounding, within, self._workers, self._database)
        if len(self.grounding.program.rows) + len(new.program.rows) > row_limit(self.logic):
            raise self.refusal()
        self.grounding, places = with_rows_of(self.grounding, drop_broken_constraints(new, quiet=False))
        return places

    def inseparable_rules(self, weights: Floats) -> list[int]:
        """The deferred rules that these weights, or an update of the data, no longer allow to be left out."""
        rules = self.grounding.rules
        sizes = self.grounding.deferred.items()
        weighted = ((number, replace(rules[number], weight=weights[number]), size) for number, size in sizes)
        return [number for number, rule, size in weighted if not is_separable(rule, size, self._instance)]

    def dense_rules(self) -> list[int]:
        """The soft rules that fit in full, and for which more rounds would cost more than they save."""
        room = (row_limit(self.logic) - len(self.grounding.program.rows)) / 2 if self.logic == "soft" else 0
        sizes = ((number, size, self._known[number]) for number, size in self.grounding.deferred.items() if size < room)
        return [
            number for number, size, known in sizes if known and known.size >= max(FIRST_ROUND, _WHOLE_SHARE * size)
        ]

    def ground_in_full(self, numbers: list[int]) -> None:
        if numbers:
            old = self.grounding
            left = {number: size for number, size in old.deferred.items() if number not in numbers}
            own = np.isin(old.program.penalties.rule_of(old.program.rows.rule), numbers)
            self.grounding = replace(old.without_rows(own), deferred=left)
            self._add(dict.fromkeys(numbers, [EVERY]))

    def refusal(self) -> MostlyError:
        number, size = max(self.grounding.deferred.items(), key=lambda item: item[1])
        return RowBudget(self._engine, self.logic).refusal(size, self.grounding.rules[number].span)
