"""Convex stand-ins for a program with nodes: a model near a point, and a relaxation below it everywhere.

Each side (see `sides.py`) is `min(1, max(0, t))`. The maximum stays, as an auxiliary variable that an *epigraph row*
holds above `t`. The model picks the active branch of the minimum; the relaxation takes its chord.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, owners_from
from mostly.program.graph import SLACK
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.certify import weight_range
from mostly.solvers.graph import evaluate, fold_constants, value_bounds
from mostly.solvers.graph.parts import split_two_sided
from mostly.solvers.graph.structure import reads_nodes
from mostly.solvers.soft.sides import Sides

_NEARLY_FULL = 1 - 1e-3  # a side that its own variable stopped at 1 goes on to the other branch
_MOST_COPIES = 20_000  # entries that writing a shared total into its readers may add, before it gets a variable
_REPAIR_WEIGHT = 1e3  # times the largest weight: what a hard row costs while the point breaks it


@dataclass(frozen=True)
class ConvexModel:
    """The arguments of `solve_convex`. The program's atoms and rows come first, under their own numbers."""

    rows: Hinges
    size: int
    penalties: Penalties
    values: Floats
    """(size,) The point that the model was built at; zeros for a relaxation."""


class SideRows(NamedTuple):
    """Rows of a relaxation that stand for `rest + factor * side`."""

    row: Offsets
    side: Offsets
    factor: Floats
    rest: SparseRows
    variable: Offsets
    """For an epigraph row, the side's variable; -1 for the others."""


class Convexifier:
    """Analyses a program once. All its models share their variables and row numbers, so each warms up the next."""

    def __init__(self, program: Program, *, lifted: bool = False, separate: bool = False) -> None:
        """If `lifted`, every linearised side has a variable, and so an epigraph row whose dual is the force on it.

        If `separate`, further sides have variables, so that no row of a model holds two disjunctive ones.
        """
        self._rows = len(program.rows)
        bounds = value_bounds(program)
        if (bounds[0] == bounds[1]).any():
            program = fold_constants(program)
            bounds = value_bounds(program)
        self.program, self._mirrored = split_two_sided(program, reads_nodes(program))
        self._sides = sides = Sides(self.program, bounds)
        self._has_variable, large = _needs_variable(sides)
        self._has_variable |= separate and _entangled(sides, self._has_variable)
        self._has_variable |= sides.linearised & lifted
        self._capped = sides.capped | (sides.linearised & lifted)
        self._lifted = lifted
        self._variable = program.atoms + np.cumsum(self._has_variable) - 1
        least = sides.values(*sides.bounds)
        most = sides.values(*sides.bounds[::-1])
        self._base = np.where(large, least, 0.0)
        self._range = np.where(large, most - least, 1.0)

    @property
    def sides(self) -> Sides:
        return self._sides

    @property
    def linearises(self) -> bool:
        """Whether a model may understate the cost away from its point."""
        return bool(self._sides.linearised.any())

    @property
    def nonconvex(self) -> Mask:
        """The nodes of `self.program` that keep it from being convex."""
        sides = self._sides
        nodes = sides.node[sides.linearised | sides.capped | sides.step]
        return np.bincount(nodes, minlength=len(self.program.graph)) > 0

    @property
    def row_origin(self) -> Offsets:
        """For each row of a model, the program's row behind it, or -1 for an epigraph row."""
        return np.concatenate([np.arange(self._rows), self._mirrored, np.full(len(self.epigraph_nodes), -1)])

    @property
    def variable_nodes(self) -> Offsets:
        """The node of `self.program` behind each variable after the atoms."""
        return self._sides.node[self._has_variable]

    @property
    def epigraph_nodes(self) -> Offsets:
        """The node of `self.program` behind each epigraph row. Those are a model's last rows."""
        return np.append(self.variable_nodes, self._sides.node[self._sides.side_of_option])

    def row_duals(self, duals: Floats) -> Floats:
        """The dual variables of the program's rows, from a model's."""
        own = duals[: self._rows].copy()
        own[self._mirrored] -= duals[self._rows : len(self.program.rows)]
        return own

    def relaxation(self) -> ConvexModel:
        """A program that nowhere costs more than this one, and equals it if no node is `nonconvex`."""
        return self._assemble(*self._relaxed, np.zeros(self.program.atoms + self._has_variable.sum()))

    @property
    def relaxed_slots(self) -> SparseRows:
        """Each slot over the variables of the relaxation."""
        return self._relaxed[0]

    def rows_of_sides(self) -> SideRows:
        """Those of a `separate` relaxation that read a disjunctive side, and the epigraph rows of clips and steps."""
        sides = self._sides
        rows = self.program.rows
        inline = _entries_of(sides, sides.disjunctive & ~self._has_variable)
        row = owners_from(rows.start)[inline].astype(np.int64)
        coefficient = rows.coefficient[inline]
        rest = sides.substitute(rows.keep(~inline)[row], self.relaxed_slots) + np.minimum(coefficient, 0.0)
        held = np.flatnonzero((sides.clipped | sides.step) & self._has_variable)
        return SideRows(
            np.append(row, len(rows) + self._variable[held] - self.program.atoms),
            np.append(sides.sides_read(rows)[inline], held),
            np.append(np.abs(coefficient), np.ones(len(held))),
            SparseRows.stack(rest, -SparseRows.variables(self._variable[held])),
            np.append(np.full(len(row), -1), self._variable[held]),
        )

    def variables_at(self, values: Floats) -> Floats:
        """A model's variables, from the values of the program's atoms and nodes."""
        shares = np.clip((self._sides.values(values, values) - self._base) / self._range, 0, 1)
        return np.append(values[: self.program.atoms], shares[self._has_variable])

    @cached_property
    def _relaxed(self) -> tuple[SparseRows, list[SparseRows]]:
        sides = self._sides
        foot = np.where(sides.capped, np.clip(sides.least, 0.0, 1.0), 0.0)
        slope = np.where(sides.capped, (1 - foot) / np.maximum(sides.most - foot, SLACK), 1.0)
        slope[sides.step] = np.where(sides.most > SLACK, 1 / np.maximum(sides.most, SLACK), 0.0)[sides.step]
        return self._slots((sides.lowest - foot) * slope + foot, self._base, self._range)

    def model_at(self, atom_values: Floats, tolerance: float, *, saturate: bool = True) -> ConvexModel:
        """A program that costs the same at the point and, where denominators are known, nowhere less.

        A step keeps its value, by a margin that a solve to `tolerance` does not cross. Without `saturate` no side
        stays at 1, which gives a slope to quantifiers that are flat at the point but is no longer exact there.
        """
        sides = self._sides
        values = evaluate(self.program, atom_values)
        side = sides.values(values, values)
        arguments, steep = sides.tangents(values)
        now = arguments.at(values)
        # A lifted model is there to be differentiated, so it keeps every slope that the point has.
        steep &= not self._lifted
        top = 1 + SLACK if self._lifted else _NEARLY_FULL
        full = self._capped & (now >= np.where(self._has_variable, top, 1.0)) | (sides.step & (side == 1))
        constant = steep | (full & saturate)
        level = np.where(steep, side, 1.0)
        margin = np.where(sides.step, np.where(full, 2 * tolerance, np.minimum(2 * tolerance, -now)), 0.0)
        arguments = (arguments + margin).only(~constant, level)
        base = np.where(constant, level, self._base)
        extent = np.where(constant | sides.step, 0.0, self._range)
        model = self._assemble(*self._slots(arguments, base, extent), self.variables_at(values))
        return _soften_broken(model, self.program, tolerance)

    def _slots(self, arguments: SparseRows, base: Floats, extent: Floats) -> tuple[SparseRows, list[SparseRows]]:
        """A side with a variable is `base + extent * variable`, and any other is its argument. Also gives epigraphs."""
        sides = self._sides
        atoms = self.program.atoms
        slots = SparseRows.variables(np.arange(2 * atoms) // 2) * np.tile([1.0, -1.0], atoms) + np.tile(
            [0.0, 1.0], atoms
        )
        epigraphs = []
        for layer in sides.layers:
            argument = sides.substitute(arguments[layer], slots)
            has_variable = self._has_variable[layer]
            variable = (SparseRows.variables(self._variable[layer]) * extent[layer] + base[layer]).only(has_variable)
            epigraphs.append(argument[has_variable] - variable[has_variable])
            slots = SparseRows.stack(slots, argument.only(~has_variable) + variable)
        maxima = SparseRows.variables(self._variable[sides.side_of_option])
        epigraphs.append(sides.substitute(sides.options, slots) - maxima)
        return slots, epigraphs

    def _assemble(self, slots: SparseRows, epigraphs: list[SparseRows], point: Floats) -> ConvexModel:
        rows = self.program.rows
        penalties = self.program.penalties
        levels = SparseRows.stack(self._sides.substitute(rows, slots), *epigraphs)
        rule = np.append(rows.rule, np.full(len(levels) - len(rows), len(penalties)))
        return ConvexModel(Hinges.of(levels, rule), len(point), penalties.with_rule(np.inf), point)


def _needs_variable(sides: Sides) -> tuple[Mask, Mask]:
    """Steps, maxima, large shared totals and the sides whose clip at 0 matters. Also gives which are such totals."""
    program, (lower, upper) = sides.program, sides.bounds
    atoms = program.atoms
    rows = program.rows
    graph = program.graph
    options = sides.options
    # A row that holds when a side is 0 has the same hinge with or without that side's clip at 0.
    top = np.where(rows.coefficient > 0, upper[rows.index], 1 - lower[rows.index])
    without = rows.span(lower, upper)[1][owners_from(rows.start)] - np.abs(rows.coefficient) * top
    matters = np.zeros(2 * (atoms + len(graph)), bool)
    matters[sides.slots_read(rows)[without > SLACK]] = True
    # So has an option, since the variable of a maximum is at least 0 itself.
    matters[sides.slots_read(options[options.plus_entries(np.minimum(options.coefficient, 0.0)) > SLACK])] = True
    has_argument = np.bincount(sides.node[~sides.is_maximum], minlength=len(graph)) > 0
    read = graph.child[(graph.child >= atoms) & has_argument[owners_from(graph.start)]]
    readers = np.bincount(read - atoms, minlength=len(graph))[sides.node]
    clips = sides.clipped & (sides.least < -SLACK) & (matters[2 * atoms :][: len(readers)] | (readers > 0))
    large = sides.unclipped & ((readers - 1) * (np.diff(graph.start)[sides.node] - 1) > _MOST_COPIES)
    return sides.step | sides.is_maximum | large | clips, large


def _entries_of(sides: Sides, marked: Mask) -> Mask:
    """The entries of the program's rows that read the marked sides."""
    return np.append(marked, False)[np.maximum(sides.sides_read(sides.program.rows), -1)]


def _entangled(sides: Sides, has_variable: Mask) -> Mask:
    """The disjunctive sides that a node reads, or that share a row with an earlier one."""
    program = sides.program
    entangled = np.isin(program.atoms + sides.node, program.graph.child, kind="table")
    entries = np.flatnonzero(_entries_of(sides, sides.disjunctive & ~has_variable & ~entangled))
    later = np.diff(owners_from(program.rows.start)[entries], prepend=-1) == 0
    entangled[sides.sides_read(program.rows)[entries[later]]] = True
    return entangled & sides.disjunctive


def _soften_broken(model: ConvexModel, program: Program, tolerance: float) -> ConvexModel:
    """Give a large weight to the hard rows with nodes that the point breaks: its branches may not let them hold."""
    penalties = program.penalties
    rows = np.flatnonzero(program.hard_rows & reads_nodes(program))
    rows = rows[model.rows.take(rows).levels(model.values) > tolerance]
    rule = model.rows.rule.copy()
    rule[rows] = len(model.penalties)
    weight = _REPAIR_WEIGHT * weight_range(penalties)[1]
    return replace(model, rows=replace(model.rows, rule=rule), penalties=model.penalties.with_rule(weight))
