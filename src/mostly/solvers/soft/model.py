"""Convex stand-ins for a program with nodes: a model near a point, and a relaxation below it everywhere.

A node has two *sides*, its value and 1 minus its value. Every row is rewritten to rise with the sides that it reads,
and so is every side, which makes each one `min(1, max(0, t))` of an argument `t` that rises with earlier sides. The
maximum is convex and stays. The model picks the active branch of the minimum; the relaxation takes its chord.
A *peak*, the value of a MAXIMUM or 1 minus that of a MINIMUM, is convex too: it gets a variable above all its inputs.
"""

from dataclasses import dataclass, replace

import numpy as np

from mostly.program.arrays import Floats, Mask, Offsets, owners_from, sum_by, take_segments
from mostly.program.graph import SLACK, Kind
from mostly.program.hinges import Hinges, Penalties
from mostly.program.program import Program
from mostly.program.sparse import SparseRows
from mostly.solvers.graph import evaluate, fold_constants, input_slopes, layers_of, polarities, value_bounds
from mostly.solvers.graph.parts import split_two_sided
from mostly.solvers.graph.structure import node_thresholds, reads_nodes, unknown_denominators

_SMALL_DENOMINATOR = 1e-2  # below this a ratio is too steep to linearise, and the model holds it still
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


class Convexifier:
    """Analyses a program once. All its models share their variables and row numbers, so each warms up the next."""

    def __init__(self, program: Program) -> None:
        self._rows = len(program.rows)
        program = fold_constants(program)
        self.program, self._mirrored = split_two_sided(program, reads_nodes(program))
        program, graph = self.program, self.program.graph
        self._inputs, self._owner = graph.inputs(), owners_from(graph.start)
        self._bounds = value_bounds(program)
        self._low, high = node_thresholds(program)
        self._width = np.where(high > self._low, high - self._low, 1.0)
        self._unknown = unknown_denominators(graph)
        self._linear = (graph.kind == Kind.SUM) | (graph.kind == Kind.TOTAL) | (graph.kind == Kind.RATIO)
        self._number_sides()
        self._step = ((graph.kind == Kind.RATIO) & (high <= self._low))[self._node]
        self._total = graph.kind[self._node] == Kind.TOTAL
        self._lowest = self._lowest_arguments()
        self._least, self._most = self._lowest.span(*self._bounds)
        self._clipped = self._linear[self._node] & ~self._total & ~self._step
        self._capped = self._clipped & (self._most > 1 + SLACK)
        self._find_peaks()
        self._choose_variables()

    def _find_peaks(self) -> None:
        graph = self.program.graph
        self._peak = graph.kind[self._node] == np.where(self._down, Kind.MINIMUM, Kind.MAXIMUM)
        start, inputs = take_segments(graph.start, self._node[self._peak])
        self._peak_of = np.repeat(np.flatnonzero(self._peak), np.diff(start))
        down = self._down[self._peak_of]
        self._peak_inputs = self._inputs[inputs] * np.where(down, -1.0, 1.0) + 1.0 * down
        self._only_peak = np.zeros(len(graph), bool)
        self._only_peak[self._node[self._peak]] = True
        self._only_peak[self._node[~self._peak]] = False

    def _number_sides(self) -> None:
        """Lay out the forms of both sides of the atoms, then the sides of nodes that are read, layer by layer."""
        atoms = self.program.atoms
        wanted = np.column_stack(polarities(self.program, jumps=False))
        layers = [2 * (atoms + layer.nodes)[:, None] + (0, 1) for layer in layers_of(self.program)]
        layers = [sides[wanted.ravel()[sides]] for sides in layers]
        sides = np.concatenate([np.zeros(0, np.int64), *layers])
        self._layers = np.split(np.arange(len(sides)), np.cumsum([len(layer) for layer in layers])[:-1])
        self._node, self._down = sides // 2 - atoms, sides % 2 == 1
        self._slot = np.arange(wanted.size)
        self._slot[sides] = 2 * atoms + np.arange(len(sides))

    def _choose_variables(self) -> None:
        """A side gets a variable and a hard row if its floor matters, or if it is a step, a peak or a large total."""
        atoms, graph = self.program.atoms, self.program.graph
        levels = self.program.rows
        lower, upper = self._bounds
        # A row that holds when a side is 0 has the same hinge with or without that side's floor.
        top = np.where(levels.coefficient > 0, upper[levels.index], 1 - lower[levels.index])
        without = levels.span(lower, upper)[1][owners_from(levels.start)] - np.abs(levels.coefficient) * top
        floored = np.zeros(len(self._slot), bool)
        floored[self._slots_read(levels)[without > SLACK]] = True
        inputs = self._peak_inputs  # a peak's variable has a floor of its own
        lifted = inputs.plus_entries(np.minimum(inputs.coefficient, 0.0)) > SLACK
        floored[self._slots_read(inputs[lifted])] = True
        read = graph.child[(graph.child >= atoms) & ~self._only_peak[self._owner]]
        by_node = np.bincount(read - atoms, minlength=len(graph))[self._node]
        floored = floored[2 * atoms : 2 * atoms + len(self._node)] | (by_node > 0)
        large = self._total & ((by_node - 1) * (np.diff(graph.start)[self._node] - 1) > _MOST_COPIES)
        self._held = self._step | self._peak | large | (self._clipped & floored & (self._least < -SLACK))
        self._variable = atoms + np.cumsum(self._held) - 1
        least, most = self._side_values(lower, upper), self._side_values(upper, lower)
        self._base, self._range = np.where(large, least, 0.0), np.where(large, most - least, 1.0)

    @property
    def linearises(self) -> bool:
        """Whether a model may understate the cost away from its point."""
        return bool((self._unknown | ~(self._linear | self._only_peak)).any())

    @property
    def bent(self) -> Mask:
        """The nodes of `self.program` that keep it from being convex."""
        bent = self._unknown | ~(self._linear | self._only_peak)
        bent[self._node[self._capped | self._step]] = True
        return bent

    @property
    def row_origin(self) -> Offsets:
        """For each row of a model, the program's row behind it, or -1 for the row of a variable."""
        return np.concatenate([np.arange(self._rows), self._mirrored, np.full(len(self.floor_nodes), -1)])

    @property
    def variable_nodes(self) -> Offsets:
        """The node of `self.program` behind each variable after the atoms."""
        return self._node[self._held]

    @property
    def floor_nodes(self) -> Offsets:
        """The node of `self.program` behind each of a model's last rows, which hold the variables up."""
        return np.append(self.variable_nodes, self._node[self._peak_of])

    def row_forces(self, multipliers: Floats) -> Floats:
        """The multipliers of the program's rows, from a model's."""
        forces = multipliers[: self._rows].copy()
        forces[self._mirrored] -= multipliers[self._rows : len(self.program.rows)]
        return forces

    def relaxation(self) -> ConvexModel:
        """A program that nowhere costs more than this one, and equals it if no node is `bent`."""
        foot = np.clip(self._least, 0.0, 1.0) * self._capped
        slope = np.where(self._capped, (1 - foot) / np.maximum(self._most - foot, SLACK), 1.0)
        slope[self._step] = ((self._most > SLACK) / np.maximum(self._most, SLACK))[self._step]
        arguments = (self._lowest - foot) * slope + foot
        return self._assemble(arguments, self._base, self._range, np.zeros(self.program.atoms + self._held.sum()))

    def model_at(self, atom_values: Floats, tolerance: float, *, saturate: bool = True) -> ConvexModel:
        """A program that costs the same at the point and, where denominators are known, nowhere less.

        A step keeps its value, by a margin that a solve to `tolerance` does not cross. Without `saturate` no side
        stays at 1, which pulls at quantifiers that the point leaves flat but is no longer exact there.
        """
        values = evaluate(self.program, atom_values)
        side = self._side_values(values, values)
        arguments, steep = self._tangents(values)
        now = arguments.at(values)
        full = self._capped & (now >= np.where(self._held, _NEARLY_FULL, 1.0)) | (self._step & (side == 1))
        still = steep | (full & saturate)
        level = np.where(steep, side, 1.0)
        margin = np.where(self._step, np.where(full, 2 * tolerance, np.minimum(2 * tolerance, -now)), 0.0)
        arguments = (arguments + margin) * ~still + level * still
        base, extent = np.where(still, level, self._base), self._range * ~(still | self._step)
        point = np.append(atom_values, np.clip((side - self._base) / self._range, 0, 1)[self._held])
        return _soften_broken(self._assemble(arguments, base, extent, point), self.program, tolerance)

    def _side_values(self, up: Floats, down: Floats) -> Floats:
        node = self.program.atoms + self._node
        return np.where(self._down, 1 - down[node], up[node])

    def _by_side(self, up: SparseRows, down: SparseRows) -> SparseRows:
        """The arguments of the sides, from those of the nodes. A step is on where its argument passes 0."""
        chosen = SparseRows.stack(up, down)[self._node + len(up) * self._down] if up is not down else up[self._node]
        return chosen * np.where(self._down, -1.0, 1.0) + 1.0 * (self._down & ~self._step)

    def _ratio_arguments(self, gain: Floats, base: Floats, ratio: Floats, denominator: Floats) -> SparseRows:
        """Each node as `base` plus its inputs times `gain`, but a RATIO as its tangent at this ratio."""
        graph = self.program.graph
        nodes = np.flatnonzero(graph.kind == Kind.RATIO)
        first, width = graph.start[nodes], self._width[nodes]
        gain[first] = (denominator > SLACK) / (np.maximum(denominator, SLACK) * width)
        gain[first + 1] = -ratio * gain[first]
        base[nodes] = (ratio - self._low[nodes]) / width
        return (self._inputs * gain).totals(graph.start) + base

    def _lowest_arguments(self) -> SparseRows:
        """Arguments that never overstate a side: denominators, and nodes that are not sums, at their extremes."""
        graph, atoms = self.program.graph, self.program.atoms
        second = graph.start[:-1][graph.kind == Kind.RATIO] + 1
        smallest, largest = self._inputs[second].span(*self._bounds)
        up, down = (
            self._ratio_arguments(
                1.0 * self._linear[self._owner], bound[atoms:] * ~self._linear, np.zeros(len(second)), denominator
            )
            for bound, denominator in zip(self._bounds, (largest, smallest), strict=True)
        )
        may_vanish = np.zeros(len(graph), bool)
        may_vanish[self._owner[second]] = smallest <= SLACK
        unbounded = self._down & may_vanish[self._node]
        return self._by_side(up, down) * ~unbounded - 1.0 * unbounded

    def _tangents(self, values: Floats) -> tuple[SparseRows, Mask]:
        """The sides' arguments, linear in their inputs, and which of them are too steep to use."""
        graph, inputs = self.program.graph, self._inputs.at(values)
        gain, base = np.ones(len(inputs)), np.zeros(len(graph))
        if not self._linear.all():
            gain = np.where(self._linear[self._owner], 1.0, input_slopes(self.program, values).inputs)
            base = (values[self.program.atoms :] - sum_by(self._owner, gain * inputs, len(graph))) * ~self._linear
        first = graph.start[:-1][graph.kind == Kind.RATIO]
        denominator = inputs[first + 1]
        ratio = self._unknown[self._owner[first]] * inputs[first] / np.maximum(denominator, SLACK)
        steep = np.zeros(len(graph), bool)
        steep[self._owner[first]] = denominator < _SMALL_DENOMINATOR
        arguments = self._ratio_arguments(gain, base, ratio, denominator)
        return self._by_side(arguments, arguments), (steep & self._unknown)[self._node]

    def _slots_read(self, forms: SparseRows) -> Offsets:
        return self._slot[2 * forms.index.astype(np.int64) + (forms.coefficient < 0)]

    def _substitute(self, forms: SparseRows, sides: SparseRows) -> SparseRows:
        """SparseRows over atoms and nodes, rewritten over the model's variables."""
        terms = sides[self._slots_read(forms)] * np.abs(forms.coefficient)
        return terms.totals(forms.start) + forms.plus_entries(np.minimum(forms.coefficient, 0.0))

    def _assemble(self, arguments: SparseRows, base: Floats, extent: Floats, point: Floats) -> ConvexModel:
        """A held side is `base + extent * variable`, which a hard row keeps above its argument."""
        atoms, rows, penalties = self.program.atoms, self.program.rows, self.program.penalties
        sides = SparseRows.variables(np.arange(2 * atoms) // 2) * np.tile([1.0, -1.0], atoms) + np.tile(
            [0.0, 1.0], atoms
        )
        floors = []
        for layer in self._layers:
            argument, held = self._substitute(arguments[layer], sides), self._held[layer]
            variable = SparseRows.variables(self._variable[layer]) * (extent[layer] * held) + base[layer] * held
            floors.append(argument[held] - variable[held])
            sides = SparseRows.stack(sides, argument * ~held + variable)
        floors.append(self._substitute(self._peak_inputs, sides) - SparseRows.variables(self._variable[self._peak_of]))
        levels = SparseRows.stack(self._substitute(rows, sides), *floors)
        rule = np.append(rows.rule, np.full(len(levels) - len(rows), len(penalties)))
        return ConvexModel(Hinges.of(levels, rule), len(point), with_rule(penalties, np.inf), point)


def with_rule(penalties: Penalties, weight: float) -> Penalties:
    squared, two_sided = np.append(penalties.squared, False), np.append(penalties.two_sided, False)
    return Penalties(np.append(penalties.weight, weight), squared, two_sided)


def _soften_broken(model: ConvexModel, program: Program, tolerance: float) -> ConvexModel:
    """Give a large weight to the hard rows with nodes that the point breaks: its branches may not let them hold."""
    penalties = program.penalties
    rows = np.flatnonzero(penalties.hard[program.rows.rule] & reads_nodes(program))
    rows = rows[model.rows.take(rows).levels(model.values) > tolerance]
    rule = model.rows.rule.copy()
    rule[rows] = len(model.penalties)
    weight = _REPAIR_WEIGHT * (penalties.weight[~penalties.hard].max(initial=0.0) or 1.0)
    return replace(model, rows=replace(model.rows, rule=rule), penalties=with_rule(model.penalties, weight))
