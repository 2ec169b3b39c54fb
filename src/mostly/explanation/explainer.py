"""Explanations for the atoms of one answer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mostly import progress
from mostly.errors import MostlyError
from mostly.explanation.explanation import Explanation
from mostly.explanation.forces import continuous_forces, duals_of, flip_forces
from mostly.explanation.ground_rules import describe_rows
from mostly.explanation.neighbours import AtomRows, Neighbours
from mostly.explanation.ranges import NARROW, Range, range_alone, range_with_others
from mostly.explanation.records import GroundRule
from mostly.formats.reading import read_query
from mostly.grounding.grounder import Grounding
from mostly.grounding.instance import Instance
from mostly.grounding.review import broken_by_evidence
from mostly.grounding.subsets import deferred_rows_around, with_rows_of
from mostly.language.parser import Query, parse_formula
from mostly.language.printer import format_formula
from mostly.language.syntax import Atom, Constant, Formula
from mostly.program.arrays import Floats, Offsets
from mostly.program.graph import SLACK
from mostly.settings import Settings
from mostly.solvers.conflicts import shrink_conflict
from mostly.solvers.context import SolveContext
from mostly.solvers.graph import extract
from mostly.solvers.methods import solve_map
from mostly.solvers.solution import ROUNDING, Solution
from mostly.solvers.violation import with_hard_weight

FAINT = 1e-6
"""A force below this share both of the strongest on its atom and of its own rule's weight is rounding."""

BALANCED = 0.01
"""Continuous forces count as balanced when they differ by no more than this share."""

_LAZY_BATCH = 100  # atoms whose missing ground rules are held at once


@dataclass(frozen=True)
class _Forces:
    """Rows, strongest first, with the force of each of the `count` ground rules that a row stands for."""

    rows: Offsets
    force: Floats
    count: Floats

    @property
    def finite(self) -> Floats:
        """The finite forces of whole rows."""
        return (self.force * self.count)[np.isfinite(self.force)]

    def towards(self, way: int) -> "_Forces":
        kept = way * self.force > 0
        return _Forces(self.rows[kept], self.force[kept], self.count[kept])

    def strongest(self, top: int) -> Offsets:
        """The rows of the `top` strongest ground rules."""
        return self.rows[np.cumsum(self.count) - self.count < top]

    def listed(self, described: dict[int, list[GroundRule]], top: int) -> tuple[GroundRule, ...]:
        rows = zip(self.strongest(top).tolist(), self.force.tolist(), strict=False)
        return tuple(replace(rule, force=force) for row, force in rows for rule in described[row])[:top]


class Explainer:
    """Of a grounding that has kept every row's variables."""

    def __init__(self, grounding: Grounding, solution: Solution, values: Floats, settings: Settings) -> None:
        if solution.hard_weight is not None:
            grounding = replace(grounding, program=with_hard_weight(grounding.program, solution.hard_weight))
        self._grounding = grounding
        self._solution = solution
        self._values = values
        self._settings = settings
        self._logic = "boolean" if solution.method == ROUNDING else grounding.instance.schema.theory.logic

    def explain(self, text: str | None, top: int) -> Explanation:
        atom = None if text is None else read_atom(self._grounding.instance, text)
        if self._solution.status == "infeasible":
            return self._conflict()
        if atom is None:
            raise MostlyError("there is no conflict to explain", remedy='Name an atom, such as Trusts("a", "b").')
        relation = self._grounding.evidence.relations[atom.predicate]
        row = _row_of(self._grounding.instance, atom)
        if row is None or not relation.target[row]:
            value = 0.0 if row is None else float(relation.value[row])
            return Explanation(atom=format_formula(atom), value=value, observed=True)
        number = self._grounding.first_atom[atom.predicate] + int(relation.target[:row].sum())
        (explanation,) = self.explain_atoms([number], top)
        wide = range_with_others(self._neighbours, number, self._values, self._logic == "boolean", self._settings)
        if self._grounding.deferred and wide.high - wide.low > NARROW:  # the rules left out may forbid that freedom
            return explanation
        alone = explanation.range or (wide.low, wide.high)
        return self._with_range(explanation, Range(min(wide.low, alone[0]), max(wide.high, alone[1]), wide.whole))

    def explain_atoms(self, atoms: Sequence[int], top: int) -> list[Explanation]:
        """Many at once, by number. Their ranges hold the other atoms still."""
        if not self._grounding.deferred:
            return self._explain_in(self._grounding, self._neighbours, self._duals, atoms, top)
        explanations = []
        for first in range(0, len(atoms), _LAZY_BATCH):
            batch = atoms[first : first + _LAZY_BATCH]
            far = np.ones(len(self._grounding.program.rows), bool)
            far[self._neighbours.rows_of(np.array(batch, np.int64))] = False
            # The ground rules that the solve never needed have no dual, but they may resist a change of the atom.
            missing = deferred_rows_around(self._grounding, batch, self._settings.workers)
            near, places = with_rows_of(self._grounding.without_rows(far), missing)
            duals = None if self._duals is None else np.insert(self._duals[~far], places, 0.0)
            explanations += self._explain_in(near, Neighbours(near.program), duals, batch, top)
        return explanations

    def _explain_in(
        self, grounding: Grounding, readers: Neighbours, duals: Floats | None, atoms: Sequence[int], top: int
    ) -> list[Explanation]:
        near = extract(grounding.program, readers.rows_of(np.array(atoms, np.int64)))
        neighbours = Neighbours(near.program)
        values = self._values[near.atoms]
        duals = None if duals is None else duals[near.rows]
        found = []
        for place in np.where(np.isin(atoms, near.atoms), np.searchsorted(near.atoms, atoms), -1).tolist():
            if place < 0:
                found.append((_Forces(np.zeros(0, np.int64), np.zeros(0), np.zeros(0)), Range(0.0, 1.0, True)))
            else:
                axis = neighbours.around(place, values)
                found.append((self._forces(axis, near.rows, duals), range_alone(axis, self._logic == "boolean")))
        shown = [forces.towards(way).strongest(top) for forces, _ in found for way in (1, -1)]
        rows = np.unique(np.concatenate([np.zeros(0, np.int64), *shown]))
        described = describe_rows(grounding, rows, self._values, top)
        explanations = []
        for atom, name, (forces, free) in zip(atoms, self._grounding.atom_names(atoms), found, strict=True):
            up = forces.towards(1)
            down = forces.towards(-1)
            value = float(self._values[atom])
            explanation = Explanation(
                atom=name,
                value=value,
                up=up.listed(described, top),
                down=down.listed(described, top),
                total_up=float(up.finite.sum()),
                total_down=float(down.finite.sum()),
                net=_net_force(forces.finite, value, self._logic == "boolean"),
                more_up=max(int(up.count.sum()) - top, 0),
                more_down=max(int(down.count.sum()) - top, 0),
            )
            explanations.append(self._with_range(explanation, free))
        return explanations

    def _forces(self, axis: AtomRows, numbers: Offsets, duals: Floats | None) -> "_Forces":
        """`numbers` are those that the rows of the axis's program have in the grounding."""
        count = axis.part.program.penalties.count_of(axis.part.program.rows.rule)
        total = flip_forces(axis) if self._logic == "boolean" else continuous_forces(axis, duals)
        strength = np.abs(total) / count
        scale = np.minimum(strength[strength < np.inf].max(initial=0), np.abs(axis.weights) / count)
        felt = np.flatnonzero(strength > FAINT * scale)
        order = felt[np.argsort(-strength[felt], kind="stable")]
        return _Forces(numbers[axis.part.rows[order]], total[order] / count[order], count[order])

    def _with_range(self, explanation: Explanation, free: Range) -> Explanation:
        if free.high - free.low > NARROW:
            value = explanation.value or 0.0
            return replace(explanation, unique=False, range=(float(min(free.low, value)), float(max(free.high, value))))
        return replace(explanation, unique=True if free.whole and self._solution.status != "limit" else None)

    def _conflict(self) -> Explanation:
        grounding = self._grounding
        settings = Settings(tolerance=self._settings.tolerance, threads=1, seed=self._settings.seed)

        def clash(rows: Offsets) -> bool:
            part = extract(grounding.program, rows).program
            return solve_map(self._logic, part, SolveContext(settings)).status == "infeasible"

        rows = np.flatnonzero(broken_by_evidence(grounding))[:1]
        if not len(rows):
            with progress.showing(progress.Display()):  # the least to blame are dropped first
                rows = shrink_conflict(np.array(self._solution.conflict[::-1], np.int64), clash, settings)
        return Explanation(conflict=tuple(rules[0] for rules in describe_rows(grounding, rows, self._values).values()))

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self._grounding.program)

    @cached_property
    def _duals(self) -> Floats | None:
        return duals_of(self._logic, self._grounding.program, self._solution, self._settings)


def _net_force(forces: Floats, value: float, boolean: bool) -> float:
    """The sum of the forces, or 0 if they balance as well as the answer's accuracy allows."""
    net = math.fsum(forces)
    sizes = np.abs(forces)
    if not len(forces):
        return 0.0
    if boolean:
        noise = SLACK * sizes.min()
    elif value > 1 - 1e-3 if net > 0 else value < 1e-3:
        noise = BALANCED * sizes.min()
    else:
        noise = BALANCED * (sizes.sum() + abs(net)) / 2
    return net if abs(net) > noise else 0.0


def read_atom(instance: Instance, text: str) -> Atom:
    return _only_atom(read_query(str(text), instance.schema, instance.conventions, _parse_atom).formula)


def _only_atom(formula: Formula) -> Atom:
    if not isinstance(formula, Atom):
        raise MostlyError("only one atom can be explained", formula.span, 'Write it like Trusts("a", "b").')
    return formula


def _parse_atom(text: str) -> Query:
    """With no variables to tell them from, an atom's constants may go without quotes."""
    atom = _only_atom(parse_formula(text, "<atom>"))
    constants = tuple(t if isinstance(t, Constant) else Constant(t.name, span=t.span) for t in atom.arguments)
    return Query(replace(atom, arguments=constants))


def _row_of(instance: Instance, atom: Atom) -> int | None:
    """None for an atom that is 0 because it is not listed."""
    evidence = instance.evidence
    relation = evidence.relations[atom.predicate]
    matches = np.ones(len(relation), bool)
    for column, term in zip(relation.arguments, atom.arguments, strict=True):
        assert isinstance(term, Constant)
        matches &= column == evidence.constants.code(term.text)
    if matches.any():
        return int(matches.argmax())
    if atom.predicate in evidence.open or atom.predicate in evidence.functions:
        raise MostlyError(
            f"{format_formula(atom)} is neither observed nor a target",
            atom.span,
            "Check the spelling of its constants.",
        )
    return None
